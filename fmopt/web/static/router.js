// The address holds the place, as #section/name/number, so that Reload and Back both work.

export const href = (...parts) => `#${parts.map(encodeURIComponent).join("/")}`;

export function place() {
  try {
    return location.hash.slice(1).split("/").map(decodeURIComponent);
  } catch {
    return [];
  }
}

/** Go to a place, and show it afresh even if the page is there already. */
export function go(...parts) {
  if (location.hash === href(...parts)) dispatchEvent(new HashChangeEvent("hashchange"));
  else location.hash = href(...parts);
}
