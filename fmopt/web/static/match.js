// Match: starting a fit, and following it until it has a result.

import { get, request, route, send } from "./api.js";
import { drawFitness, drawWelcome } from "./charts.js";
import { $, showOnly } from "./dom.js";
import * as form from "./match_form.js";
import * as result from "./result.js";
import { go } from "./router.js";

const POLL_MS = 150;
const SLOW_START_MS = 4000;
const CURVE_HEIGHT = 300;
const STATES = ["match-empty", "match-busy", "match-failed", "match-result"];

let maxUploadMb;
let current = null;
let visit = new AbortController();

function showState(id) {
  const isNew = $(id).hidden;
  showOnly(STATES, id);
  $("match-go").ariaDisabled = id === "match-busy";
  // On a narrow screen the form is above, and would hide what has just happened.
  const isBelow = $(id).offsetTop > $("match-form").offsetTop + 10;
  if (isNew && isBelow && id !== "match-empty") $(id).scrollIntoView({ block: "start" });
}

function showFailure({ message }) {
  showState("match-failed");
  $("match-error").textContent = message;
}

function showProgress({ state, title, stage, share = 0, curve = [] }, isSlow = false) {
  showState("match-busy");
  $("busy-title").textContent = title;
  $("match-stop").ariaDisabled = state !== "running";
  const doing = `${state === "stopping" ? "Stopping" : stage}…`;
  if ($("busy-stage").textContent !== doing) $("busy-stage").textContent = doing;
  if (share) $("busy-share").value = share;
  else $("busy-share").removeAttribute("value");
  const [, tried, loss] = curve.at(-1) ?? [];
  $("busy-best").textContent = curve.length
    ? `Best loss ${loss}, after ${tried.toLocaleString("en")} patches` : "";
  $("busy-slow").hidden = !(isSlow && curve.length < 2 && stage !== "Waiting");
  drawFitness($("busy-curve"), curve, CURVE_HEIGHT);
}

async function start({ file, again }, settings) {
  visit.abort();
  try {
    if (file?.size > maxUploadMb * 2 ** 20) {
      throw new Error(`${file.name} is larger than the limit of ${maxUploadMb} MB; cut out one note.`);
    }
    showProgress({ title: file?.name ?? "Starting", stage: "Uploading" });
    const url = route(["matches"], { ...settings, again, file: file?.name });
    const { name } = await (await request(url, { method: "POST", body: file })).json();
    go("match", name);
  } catch (error) {
    showFailure(error);
  }
}

export async function show(leaving, name) {
  // A visit also ends when another match is started.
  visit = new AbortController();
  const signal = AbortSignal.any([leaving, visit.signal]);
  current = name;
  if (!name) return showState("match-empty");
  if ($("match-busy").hidden) showProgress({ title: name, stage: "Opening" });
  const began = performance.now();
  try {
    for (;;) {
      const status = await get("matches", name);
      if (signal.aborted) return;
      if (status.state === "failed") throw new Error(status.error);
      if (status.state === "done") {
        const draw = await result.prepare(signal, name, status);
        if (signal.aborted) return;
        showState("match-result");
        form.fill(name, status);
        return draw();
      }
      showProgress(status, performance.now() - began > SLOW_START_MS);
      await new Promise((resolve) => setTimeout(resolve, POLL_MS));
    }
  } catch (error) {
    if (!signal.aborted) showFailure(error);
  }
}

export function setUp(choices) {
  maxUploadMb = choices.max_upload_mb;
  form.setUp(choices, start);
  result.setUp(start);
  drawWelcome($("empty-wave"));
  $("match-stop").addEventListener("click", () => {
    if ($("match-stop").ariaDisabled !== "true") send("POST", ["matches", current, "stop"]);
  });
}
