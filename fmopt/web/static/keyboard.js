// An on-screen keyboard. The server renders each note, so it is the patch itself at every pitch.

import { Voice, context, load } from "./audio.js";
import { el, isShortcut, isShown } from "./dom.js";
import { nearestMidi, noteName } from "./notes.js";

const KEYS = 37;
const LETTERS = "AWSEDFTGYHUJK";
const LETTERS_FROM = 12;
const LOWEST_C = 24;
const HIGHEST_C = 72;
const SHORTEST_MS = 250;
const RELEASE_S = 0.25;

export class Keyboard {
  #heading = el("h3");
  #keys = el("div", { class: "keys", role: "toolbar", "aria-label": "Keyboard" });
  #lower = el("button", { type: "button", onclick: () => this.#shift(-12) }, "Octave down");
  #higher = el("button", { type: "button", onclick: () => this.#shift(12) }, "Octave up");
  #buffers = new Map();
  #held = new Map();
  #first;
  #hz;
  #urlOf;

  constructor(panel) {
    const kbd = (text) => el("kbd", {}, text);
    const hint = el("span", { class: "hint shortcuts" },
      el("span", {}, kbd("A"), " to ", kbd("K"), " play"),
      el("span", {}, kbd("Z"), " ", kbd("X"), " octave"));
    const octaves = el("div", { class: "row" }, this.#lower, this.#higher);
    panel.append(el("div", { class: "bar" }, this.#heading, hint, octaves), this.#keys);

    this.#keys.addEventListener("keydown", (event) => this.#walk(event));
    addEventListener("keydown", (event) => {
      if (!isShown(panel) || !isShortcut(event) || event.repeat) return;
      const step = [...LETTERS].findIndex((letter) => event.code === `Key${letter}`);
      if (step >= 0) this.#press(event.code, this.#first + LETTERS_FROM + step);
      if (event.code === "KeyZ") this.#shift(-12);
      if (event.code === "KeyX") this.#shift(12);
    });
    addEventListener("keyup", (event) => this.#release(event.code));
    for (const end of ["pointerup", "pointercancel"]) {
      addEventListener(end, (event) => this.#release(event.pointerId));
    }
    addEventListener("blur", () => [...this.#held.keys()].forEach((by) => this.#release(by)));
  }

  /** Play another sound, whose own pitch is `hz`. `urlOf(note)` gives the WAV of a note. */
  use(title, hz, urlOf) {
    this.#heading.textContent = title;
    this.#urlOf = urlOf;
    this.#buffers = new Map();
    if (hz === this.#hz) return;
    this.#hz = hz;
    this.#first = 12 * Math.floor(nearestMidi(hz) / 12) - LETTERS_FROM;
    this.#shift(0);
  }

  #shift(semitones) {
    this.#first = Math.min(Math.max(this.#first + semitones, LOWEST_C), HIGHEST_C);
    this.#lower.ariaDisabled = this.#first === LOWEST_C;
    this.#higher.ariaDisabled = this.#first === HIGHEST_C;
    const focused = [...this.#keys.children].indexOf(document.activeElement);
    this.#keys.replaceChildren(...Array.from({ length: KEYS }, (_, step) => this.#key(step)));
    // On a narrow screen, the sound's own octave is the one in view.
    this.#keys.scrollLeft = this.#keys.children[LETTERS_FROM].offsetLeft;
    this.#keys.children[focused]?.focus();
  }

  #key(step) {
    const midi = this.#first + step;
    const name = noteName(midi);
    return el("button", {
      type: "button",
      class: name.includes("#") ? "key black" : "key",
      "aria-label": name,
      tabindex: step === LETTERS_FROM ? 0 : -1,
      onpointerdown: (event) => event.button === 0 && this.#press(event.pointerId, midi),
      onkeydown: (event) => {
        if (event.key !== " " && event.key !== "Enter") return;
        event.preventDefault();
        if (!event.repeat) this.#press(event.code, midi);
      },
      // A screen reader's click has neither a pointer nor a key, so it is a short note.
      onclick: (event) => {
        if (event.detail) return;
        this.#press("click", midi);
        this.#release("click");
      },
    }, el("span", { class: "shortcuts" }, LETTERS[step - LETTERS_FROM]), midi % 12 === 0 && el("b", {}, name));
  }

  /** The keys are one stop for Tab, and the arrows move among them. */
  #walk(event) {
    const sides = { ArrowLeft: "previousElementSibling", ArrowRight: "nextElementSibling" };
    if (!(event.key in sides)) return;
    event.preventDefault();
    const next = event.target[sides[event.key]];
    if (!next) return;
    for (const key of this.#keys.children) key.tabIndex = key === next ? 0 : -1;
    next.focus();
  }

  #buffer(midi) {
    const buffers = this.#buffers;
    if (!buffers.has(midi)) {
      const loading = load(this.#urlOf(noteName(midi)));
      buffers.set(midi, loading);
      loading.catch(() => buffers.delete(midi));
    }
    return buffers.get(midi);
  }

  /** Once one note is played more will follow, so fetch those that are under the fingers. */
  async #fetchAhead() {
    const [buffers, first] = [this.#buffers, this.#first];
    for (let step = 0; step < LETTERS.length && buffers === this.#buffers; step++) {
      await this.#buffer(first + LETTERS_FROM + step).catch(() => {});
    }
  }

  /** `by` is the key or the pointer that holds the note down. */
  async #press(by, midi) {
    context();
    this.#release(by);
    const key = this.#keys.children[midi - this.#first];
    const released = new Promise((resolve) => this.#held.set(by, resolve));
    key.classList.add("down");
    try {
      const voice = new Voice(await this.#buffer(midi));
      this.#fetchAhead();
      await Promise.all([released, new Promise((resolve) => setTimeout(resolve, SHORTEST_MS))]);
      voice.stop(RELEASE_S);
    } finally {
      key.classList.remove("down");
    }
  }

  #release(by) {
    this.#held.get(by)?.();
    this.#held.delete(by);
  }
}
