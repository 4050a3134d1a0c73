// Breed: starting a family, or going on with one.

import { get, send } from "./api.js";
import { $, el, fillSelect, showOnly } from "./dom.js";
import * as generation from "./generation.js";
import { noteName } from "./notes.js";
import { go } from "./router.js";
import { describe, runRow } from "./runs.js";

const VIEWS = ["breed-start", "breed-family"];
const MAX_PARENTS = 10;
const RECENT_FAMILIES = 5;
const NOTES = Array.from({ length: 49 }, (_, step) => noteName(36 + step));

const parentBoxes = () => [...$("parent-list").querySelectorAll("input")];

/** Only patches of one model can be crossed, so the first choice rules out the others. */
function limitParents() {
  const chosen = parentBoxes().filter((box) => box.checked);
  for (const box of parentBoxes()) {
    const otherModel = chosen.length > 0 && box.dataset.model !== chosen[0].dataset.model;
    box.disabled = !box.checked && (otherModel || chosen.length === MAX_PARENTS);
  }
  $("parents-go").disabled = !chosen.length;
}

async function showStart(signal) {
  showOnly(VIEWS, "breed-start");
  const { runs } = await get("runs");
  if (signal.aborted) return;
  const fits = runs.filter((run) => run.breeds);
  $("parents-none").hidden = fits.length > 0;
  $("parents").hidden = !fits.length;
  $("parent-list").replaceChildren(...fits.map((fit) => el("label", {},
    el("input", { type: "checkbox", name: "patch", value: `${fit.path}/patch.json`, "data-model": fit.model }),
    el("bdi", {}, fit.title), el("span", { class: "hint" }, describe(fit)))));
  limitParents();
  const families = runs.filter((run) => run.kind === "family" && run.opens);
  $("families").hidden = !families.length;
  $("family-list").replaceChildren(...families.slice(0, RECENT_FAMILIES).map(runRow));
}

export async function show(signal, name, number = 1) {
  if (!name) return showStart(signal);
  showOnly(VIEWS, "breed-family");
  try {
    await generation.show(signal, name, number);
  } catch (error) {
    if (signal.aborted) return;
    await showStart(signal).catch(() => {});
    throw error;
  }
}

/** Start a family when `form` is sent. `read` turns its data into the request. */
function startsFamily(form, read) {
  const button = form.querySelector("button");
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    if (button.ariaDisabled === "true") return;
    button.ariaDisabled = true;
    try {
      const { name } = await send("POST", ["families"], read(new FormData(form)));
      go("breed", name, 1);
    } finally {
      button.ariaDisabled = false;
    }
  });
}

export function setUp({ breeding_models }) {
  fillSelect($("breed-model"), breeding_models, "dfm");
  fillSelect($("breed-note"), NOTES, "A3");
  startsFamily($("random-form"), Object.fromEntries);
  startsFamily($("parents-form"), (data) => ({ patches: data.getAll("patch") }));
  $("parent-list").addEventListener("change", limitParents);
  generation.setUp();
}
