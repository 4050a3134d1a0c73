// Starts the page, and shows the section that the address names.

import { get } from "./api.js";
import { stopAll } from "./audio.js";
import * as breed from "./breed.js";
import { $, clearError, showError } from "./dom.js";
import * as match from "./match.js";
import { place } from "./router.js";
import * as runs from "./runs.js";

const SECTIONS = new Map(Object.entries({ match, breed, runs }));
let visit = new AbortController();

async function show() {
  // The signal tells a section that the user has gone on, so that a late answer is dropped.
  visit.abort();
  const { signal } = (visit = new AbortController());
  const [asked, ...rest] = place();
  const name = SECTIONS.has(asked) ? asked : "match";
  stopAll();
  clearError();
  for (const each of SECTIONS.keys()) {
    $(`view-${each}`).hidden = each !== name;
    $(`tab-${each}`).ariaCurrent = each === name ? "page" : null;
  }
  // Coming back to a section finds it as it was left.
  $(`tab-${name}`).href = name === asked ? location.hash : `#${name}`;
  document.title = `${$(`tab-${name}`).textContent} · fmopt`;
  document.body.ariaBusy = "true";
  try {
    await SECTIONS.get(name).show(signal, ...rest);
  } finally {
    if (!signal.aborted) document.body.ariaBusy = "false";
  }
}

// Whatever goes wrong in any action is told on the page.
addEventListener("unhandledrejection", (event) => showError(event.reason));
$("toast-close").addEventListener("click", clearError);

try {
  const choices = await get("choices");
  for (const section of SECTIONS.values()) section.setUp(choices);
  addEventListener("hashchange", show);
  show();
} catch (error) {
  showError(error);
}
