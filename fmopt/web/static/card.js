// One bred sound: its picture, its stars and its Save button.

import { fileUrl } from "./api.js";
import { landscape } from "./charts.js";
import { el, svg } from "./dom.js";

const STAR = "M12 3l2.7 5.9 6.3.7-4.7 4.3 1.3 6.3L12 17l-5.6 3.2 1.3-6.3L3 9.6l6.3-.7z";

/** Mellow sounds are warm in colour and bright ones cool, by the mean of their harmonics. */
function hue(ridges) {
  const weights = ridges.map((levels) => levels.reduce((sum, level) => sum + level ** 3, 0));
  const total = weights.reduce((sum, weight) => sum + weight, 1);
  const mean = weights.reduce((sum, weight, index) => sum + weight * index, 0) / total;
  return Math.min(10 + 26 * mean, 320);
}

function descent([first, second]) {
  if (!first) return "";
  if (!second) return `kept: was ${first}`;
  return first === second ? `from ${first}` : `from ${first} × ${second}`;
}

export class Card {
  stars = 0;
  #number;
  #starButtons;
  #save;

  /** `actions` has hear(), rate(stars) and save(). */
  constructor(number, sound, actions) {
    this.#number = number;
    this.face = el("button", { type: "button", class: "face", onclick: actions.hear },
      landscape(sound.ridges),
      el("span", { class: "number" }, String(number)),
      el("span", { class: "hint" }, descent(sound.parents)));
    this.#starButtons = [1, 2, 3, 4, 5].map((stars) => el("button", {
      type: "button",
      "aria-label": `${stars} star${stars > 1 ? "s" : ""}`,
      onclick: () => actions.rate(stars === this.stars ? 0 : stars),
    }, svg("svg", { viewBox: "0 0 24 24", "aria-hidden": "true" }, svg("path", { d: STAR }))));
    this.#save = el("button",
      { type: "button", class: "save", "aria-label": `Save sound ${number}`, onclick: actions.save }, "Save");
    const rating = { class: "stars", role: "group", "aria-label": `Rating of sound ${number}` };
    this.node = el("div", { class: "card" },
      this.face, el("footer", {}, el("div", rating, this.#starButtons), this.#save));
    this.node.style.setProperty("--hue", hue(sound.ridges));
    this.showStars(sound.stars);
    if (sound.saved) this.showSaved(sound.saved);
  }

  showStars(stars) {
    this.stars = stars;
    this.face.ariaLabel = `Hear sound ${this.#number}, ${stars ? `rated ${stars} of 5` : "not rated"}`;
    this.#starButtons.forEach((button, index) => {
      button.classList.toggle("lit", index < stars);
      button.ariaPressed = index + 1 === stars;
    });
  }

  /** Once the patch is saved, its button becomes a link to it. */
  showSaved(path) {
    const link = el("a", {
      class: "button save",
      href: fileUrl(path),
      download: path.split("/").slice(-2).join("-"),
      "aria-label": `Download sound ${this.#number}`,
      tabindex: this.#save.tabIndex,
    }, "Download");
    const hadFocus = document.activeElement === this.#save;
    this.#save.replaceWith(link);
    this.#save = link;
    if (hadFocus) link.focus();
  }

  /** Tab stops only in the chosen card; the arrows choose another. */
  showChosen(chosen) {
    this.node.classList.toggle("chosen", chosen);
    for (const control of this.node.querySelectorAll("button, a")) control.tabIndex = chosen ? 0 : -1;
  }
}
