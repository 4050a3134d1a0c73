// The recording and the match play together in a loop, and the switch chooses which is heard.
// So both are always at the same position.

import { Voice, context } from "./audio.js";
import { spectrogram } from "./charts.js";
import { $, digitOf, isShortcut, isShown } from "./dom.js";

const NAMES = ["Recording", "Match"];
const LEAD_S = 0.02;

let buffers = [];
let voices = null;
let side = 0;
let pausedAt = 0;
let startedAt = 0;

const seconds = () => buffers[0].duration;
const position = () =>
  voices ? Math.max(0, context().currentTime - startedAt) % seconds() : pausedAt;

function play() {
  const when = context().currentTime + LEAD_S;
  startedAt = when - pausedAt;
  const playing = (voices = buffers.map((buffer, which) =>
    new Voice(buffer, { when, offset: pausedAt, loop: true, level: Number(which === side) })));
  $("compare-play").textContent = "Pause";
  (function follow() {
    if (voices !== playing) return;
    drawPosition();
    requestAnimationFrame(follow);
  })();
}

export function pause() {
  if (!voices) return;
  pausedAt = position();
  for (const voice of voices) voice.stop();
  voices = null;
  $("compare-play").textContent = "Play";
  drawPosition();
}

const toggle = () => (voices ? pause() : play());

function seek(to) {
  const wasPlaying = voices;
  pause();
  pausedAt = Math.min(Math.max(to, 0), seconds());
  if (wasPlaying) play();
  else drawPosition();
}

function drawPosition() {
  const at = position();
  $("compare-position").value = at;
  $("compare-time").textContent = `${at.toFixed(1)} / ${seconds().toFixed(1)} s`;
  $("spectrograms").style.setProperty("--at", at / seconds());
}

function listenTo(chosen) {
  side = chosen;
  $("compare-side").elements[side].checked = true;
  voices?.forEach((voice, which) => voice.fadeTo(Number(which === side)));
  [...$("spectrograms").children].forEach((figure, which) =>
    figure.classList.toggle("heard", which === side));
}

/** Compare a new pair of sounds, from their start. */
export function use(sounds, picture) {
  pause();
  [buffers, pausedAt] = [sounds, 0];
  $("compare-position").max = seconds();
  $("spectrograms").replaceChildren(...NAMES.map((name, which) => {
    const figure = spectrogram(picture, which, name);
    figure.addEventListener("click", (event) => {
      const { left, width } = figure.getBoundingClientRect();
      listenTo(which);
      seek(((event.clientX - left) / width) * seconds());
      if (!voices) play();
    });
    return figure;
  }));
  listenTo(0);
  drawPosition();
}

/** Play `buffer` in the match's place, from the same position. */
export function hearAsMatch(buffer) {
  pause();
  buffers = [buffers[0], buffer];
  listenTo(1);
  play();
}

export function setUp() {
  $("compare-play").addEventListener("click", toggle);
  $("compare-side").addEventListener("change", (event) => listenTo(Number(event.target.value)));
  $("compare-position").addEventListener("input", (event) => seek(event.target.valueAsNumber));
  addEventListener("keydown", (event) => {
    if (!isShown($("match-result")) || !isShortcut(event)) return;
    if (["1", "2"].includes(digitOf(event))) listenTo(digitOf(event) - 1);
    if (event.key === " " && !event.target.matches("button, summary, [type=file]")) {
      event.preventDefault();
      if (!event.repeat) toggle();
    }
  });
}
