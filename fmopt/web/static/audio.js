// Playing sound. The server has already matched every level.

import { request } from "./api.js";

const FADE_S = 0.012;
const voices = new Set();
let live;

// Browsers start a real context only after a click or a key; decoding cannot wait for that.
const decoder = new OfflineAudioContext(1, 1, 48000);

export const decode = (bytes) => decoder.decodeAudioData(bytes);
export const load = async (url) => decode(await (await request(url)).arrayBuffer());

export function context() {
  if (!live) {
    const audio = new AudioContext({ latencyHint: "interactive" });
    // Single sounds pass almost untouched; a chord is held under full scale.
    const limiter = new DynamicsCompressorNode(audio, { threshold: -3, knee: 0, ratio: 20 });
    limiter.connect(audio.destination);
    live = { audio, limiter };
  }
  if (live.audio.state === "suspended") live.audio.resume();
  return live.audio;
}

/** One buffer being played. Every change of level is a short fade, so that nothing clicks. */
export class Voice {
  #source;
  #gain;

  constructor(buffer, { when = 0, offset = 0, loop = false, level = 1, onended } = {}) {
    const audio = context();
    this.#source = new AudioBufferSourceNode(audio, { buffer, loop });
    this.#gain = new GainNode(audio, { gain: offset ? 0 : level });
    this.#source.connect(this.#gain).connect(live.limiter);
    this.#source.onended = () => {
      voices.delete(this);
      this.#gain.disconnect();
      onended?.();
    };
    this.#source.start(when, offset);
    this.fadeTo(level);
    voices.add(this);
  }

  fadeTo(level, seconds = FADE_S) {
    this.#gain.gain.setTargetAtTime(level, context().currentTime, seconds / 3);
  }

  stop(seconds = FADE_S) {
    if (!voices.delete(this)) return;
    this.fadeTo(0, seconds);
    this.#source.stop(context().currentTime + 3 * seconds);
  }
}

export function stopAll() {
  for (const voice of voices) voice.stop();
}
