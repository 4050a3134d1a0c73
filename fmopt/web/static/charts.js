// The drawings: fitness, harmonics, spectrograms, envelopes and ridges.

import { bytesOf } from "./api.js";
import { el, svg } from "./dom.js";

const MARGIN = { left: 44, right: 12, top: 10, bottom: 34 };
const short = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 2 });
const joined = (points) => points.map(([x, y]) => `${x.toFixed(1)},${y.toFixed(1)}`).join(" ");

/** Fill `box` with axes at its own width. Ticks and marks are placed by shares, from 0 to 1. */
function chart(box, { title, height, xLabel, xTicks, yTicks }, marks) {
  const width = Math.max(box.clientWidth, 260);
  const x = (share) => MARGIN.left + share * (width - MARGIN.left - MARGIN.right);
  const y = (share) => height - MARGIN.bottom - share * (height - MARGIN.top - MARGIN.bottom);
  const text = (at, words, anchor) => svg("text", { ...at, "text-anchor": anchor }, words);
  box.replaceChildren(svg("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": title },
    yTicks.flatMap(([share, words]) => [
      svg("path", { class: "grid", d: `M${x(0)} ${y(share)}H${x(1)}` }),
      text({ x: x(0) - 6, y: y(share) + 4 }, words, "end"),
    ]),
    xTicks.map(([share, words]) => text({ x: x(share), y: y(0) + 15 }, words, "middle")),
    text({ x: x(0.5), y: height - 3 }, xLabel, "middle"),
    marks(x, y)));
}

/** Return a few round values from 0 to at least `high`. */
function roundSteps(high) {
  const decade = 10 ** Math.floor(Math.log10(high / 4));
  const step = [1, 2, 5, 10].find((digit) => digit * decade >= high / 4) * decade;
  return Array.from({ length: Math.ceil(high / step) + 1 }, (_, count) => count * step);
}

/** One search: most of its gain comes early, so the evaluations are on a scale of decades. */
function byDecades(curve) {
  const decades = curve.length ? curve.map((point) => Math.log10(Math.max(1, point[1]))) : [2, 5];
  const first = Math.floor(Math.min(...decades));
  const span = Math.max(1, Math.max(...decades) - first);
  const xTicks = Array.from({ length: Math.floor(span) + 1 }, (_, step) =>
    [step / span, short.format(10 ** (first + step))]);
  return { xLabel: "Patches tried", xTicks, across: (_, index) => (decades[index] - first) / span };
}

/** Several stages: each has a loss of its own, and gets an equal part of the width. */
function byStages(stages, width) {
  const letters = Math.floor((width - MARGIN.left) / stages.length / 6.5);
  const cut = (name) => (name.length > letters ? `${name.slice(0, Math.max(0, letters - 1))}…` : name);
  return {
    xLabel: "Stages, each with its own loss",
    xTicks: stages.map((points, stage) => [(stage + 0.5) / stages.length, cut(points[0][0])]),
    across: (stage, index) =>
      (stage + 0.05 + (0.9 * index) / Math.max(1, stages[stage].length - 1)) / stages.length,
  };
}

/** Plot `curve`, a list of [stage, evaluations, loss]. */
export function drawFitness(box, curve, height) {
  const stages = [];
  curve.forEach((point, index) => {
    if (point[0] !== curve[index - 1]?.[0]) stages.push([]);
    stages.at(-1).push(point);
  });
  const { across, ...xAxis } = stages.length > 1 ? byStages(stages, box.clientWidth) : byDecades(curve);
  const losses = roundSteps(Math.max(0, ...curve.map((point) => point[2])) || 1);
  const yTicks = losses.map((loss) => [loss / losses.at(-1), short.format(loss)]);
  const title = `Fitness curve${curve.length ? `, ending at a loss of ${curve.at(-1)[2]}` : ""}`;
  chart(box, { title, height, yTicks, ...xAxis }, (x, y) => stages.flatMap((part, stage) => {
    const points = part.map(([, , loss], index) => [x(across(stage, index)), y(loss / losses.at(-1))]);
    const [cx, cy] = points.at(-1);
    return [
      svg("polygon", { class: "area", points: joined([[points[0][0], y(0)], ...points, [cx, y(0)]]) }),
      svg("polyline", { class: "line", points: joined(points) }),
      svg("circle", { cx, cy, r: 3.5 }),
    ];
  }));
}

/** Plot each harmonic's level over the note: the recording's beside the match's. */
export function drawHarmonics(box, { harmonics, range_db }, height) {
  const count = harmonics[0].length;
  const numbers = harmonics[0].map((_, index) => index + 1);
  const xTicks = numbers.filter((number) => count <= 12 || number === 1 || number % 5 === 0)
    .map((number) => [(number - 0.5) / count, String(number)]);
  const yTicks = [0, -20, -40, -60].map((db) => [1 + db / range_db, `${db} dB`]);
  const title = "Levels of the harmonics in the recording and in the match";
  chart(box, { title, height, xLabel: "Harmonic", xTicks, yTicks }, (x, y) =>
    harmonics.flatMap((levels, side) => levels.map((level, index) => svg("rect", {
      class: side === 0 && "recording",
      x: x((index + 0.12 + 0.38 * side) / count),
      y: y(level / 255),
      width: x(0.36 / count) - x(0),
      height: y(0) - y(level / 255),
    }))));
}

// Both spectrograms share one scale of colour, so that they can be compared.
const HEAT = [[13, 12, 10], [44, 30, 66], [150, 58, 86], [240, 150, 70], [255, 246, 214]];

export function spectrogram({ spectrograms, columns, top_hz }, side, name) {
  const levels = bytesOf(spectrograms[side]);
  const rows = levels.length / columns;
  const image = new ImageData(columns, rows);
  levels.forEach((level, index) => {
    const along = (level / 256) * (HEAT.length - 1);
    const [low, high] = HEAT.slice(Math.floor(along));
    const pixel = 4 * ((rows - 1 - (index % rows)) * columns + Math.floor(index / rows));
    for (let c = 0; c < 3; c++) image.data[pixel + c] = low[c] + (along % 1) * (high[c] - low[c]);
    image.data[pixel + 3] = 255;
  });
  const label = `Spectrogram of the ${name.toLowerCase()}`;
  const canvas = el("canvas", { width: columns, height: rows, role: "img", "aria-label": label });
  canvas.getContext("2d").putImageData(image, 0, 0);
  const ticks = roundSteps(top_hz).filter((hz) => hz > 0 && hz < 0.95 * top_hz).map((hz) => {
    const tick = el("span", { class: "tick" }, `${hz / 1000} kHz`);
    tick.style.bottom = `${(100 * hz) / top_hz}%`;
    return tick;
  });
  return el("figure", { class: side ? "spectrogram" : "spectrogram recording" },
    canvas, ticks, el("div", { class: "playhead" }), el("figcaption", {}, name));
}

/** A small filled outline of `levels`, from 0 to 1. */
export function sparkline(levels) {
  const points = levels.map((level, index) => [(100 * index) / (levels.length - 1), 29 - 29 * level]);
  return svg("svg", { viewBox: "0 0 100 30", preserveAspectRatio: "none", "aria-hidden": "true" },
    svg("polygon", { points: joined([[0, 30], ...points, [100, 30]]) }));
}

/** Draw each harmonic as a ridge over time, the fundamental in front. */
export function landscape(ridges) {
  const paths = ridges.map((levels, harmonic) => {
    const [left, floor] = [14 + 2.4 * harmonic, 136 - 3.3 * harmonic];
    const points = levels.map((level, index) =>
      [left + (120 * index) / (levels.length - 1), floor - 46 * (level / 255) ** 1.6]);
    return svg("path", {
      d: `M${left},${floor} ${joined(points)} V${floor}`,
      "stroke-opacity": 0.14 + (0.86 * Math.max(...levels)) / 255,
    });
  });
  return svg("svg", { viewBox: "0 0 204 148", "aria-hidden": "true" }, paths.reverse());
}

/** The picture of the empty page: a wave, and FM closing in on it. */
export function drawWelcome(box) {
  const wave = (miss) => Array.from({ length: 601 }, (_, x) => {
    const phase = x / 19;
    const index = 0.3 + 2.2 * Math.sin((Math.PI * x) / 600) + miss * (1 - x / 600) ** 2;
    const level = 52 * Math.sin((Math.PI * x) / 600) ** 0.8;
    return [x, 60 - (level || 0) * Math.sin(phase + index * Math.sin(2 * phase))];
  });
  box.append(svg("polyline", { class: "recording", points: joined(wave(0)) }),
    svg("polyline", { points: joined(wave(-2.5)) }));
}
