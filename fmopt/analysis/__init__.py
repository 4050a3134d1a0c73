"""From a recording to a `Target`: extent, pitch, partials and formants."""
