// One generation: hearing its sounds, rating them, and breeding the next.

import { bytesOf, get, route, send } from "./api.js";
import { Voice, decode } from "./audio.js";
import { Card } from "./card.js";
import { $, digitOf, el, isShortcut, isShown, showError } from "./dom.js";
import { Keyboard } from "./keyboard.js";
import { nearestMidi, noteName } from "./notes.js";
import { go, href } from "./router.js";

let keyboard;
// The generation on show, with its family's `name`, and its `cards` and `buffers`.
let shown = null;
let chosen = 0;
let voice = null;
// Ratings reach the server in order, and before the breeding that depends on them.
let ratingsSent = Promise.resolve();

const isBusy = () => $("cards").ariaBusy === "true";
const isPlayingAll = () => $("breed-all").ariaPressed === "true";
const routeOf = (...rest) => ["families", shown.name, shown.number, ...rest];

function setBusy(doing) {
  $("cards").ariaBusy = Boolean(doing);
  const rated = doing ? 0 : shown.cards.filter((card) => card.stars).length;
  $("breed-next").ariaDisabled = !rated;
  $("breed-back").ariaDisabled = Boolean(doing) || !shown.parent;
  $("breed-status").textContent = doing
    ?? (rated ? `${rated} rated. More stars, more children.` : "Give stars to the sounds you like.");
}

function choose(index) {
  chosen = index;
  shown.cards.forEach((card, each) => card.showChosen(each === index));
  const sound = routeOf(index + 1, "sound");
  keyboard.use(`Play sound ${index + 1}`, shown.family.f0_hz, (note) => route(sound, { note }));
}

function silence() {
  voice?.stop();
  voice = null;
  $("breed-all").ariaPressed = false;
}

/** Play a sound; with `onwards`, those after it too. */
function hear(index, onwards = false) {
  silence();
  if (index !== chosen) choose(index);
  const { node, face } = shown.cards[index];
  if (!onwards || $("cards").contains(document.activeElement)) face.focus();
  $("breed-all").ariaPressed = onwards;
  const mine = (voice = new Voice(shown.buffers[index], {
    onended() {
      if (voice === mine || chosen !== index || !voice) node.classList.remove("playing");
      if (voice !== mine) return;
      if (onwards && index + 1 < shown.cards.length) hear(index + 1, true);
      else silence();
    },
  }));
  node.classList.add("playing");
}

const playAll = () => isBusy() || (isPlayingAll() ? silence() : hear(0, true));

function rate(index, stars) {
  const [card, rating] = [shown.cards[index], routeOf(index + 1, "rating")];
  const before = card.stars;
  card.showStars(stars);
  setBusy(null);
  ratingsSent = ratingsSent.then(() => send("PUT", rating, { stars })).catch((error) => {
    card.showStars(before);
    showError(error);
  });
}

async function save(index) {
  const card = shown.cards[index];
  const { path } = await send("POST", routeOf(index + 1, "save"));
  card.showSaved(path);
  $("breed-status").textContent = `Saved as ${path}`;
}

async function breed() {
  if ($("breed-next").ariaDisabled === "true") return;
  const parents = shown;
  const mutation = Number($("mutation").querySelector(":checked").value);
  setBusy("Breeding…");
  try {
    await ratingsSent;
    const { number } = await send("POST", ["families", parents.name, parents.number, "breed"], { mutation });
    if (!parents.signal.aborted) go("breed", parents.name, number);
  } catch (error) {
    if (!parents.signal.aborted) setBusy(null);
    throw error;
  }
}

function goBack() {
  if ($("breed-back").ariaDisabled !== "true") go("breed", shown.name, shown.parent);
}

function showHeading({ name, number, numbers, parent, family }) {
  const origin = parent ? `bred from generation ${parent}` : "the first of its family";
  const note = noteName(nearestMidi(family.f0_hz));
  $("generation-title").textContent = `Generation ${number}`;
  $("generation-subtitle").textContent = `${family.envelope} ${family.model} sounds at ${note}, ${origin}`;
  $("lineage").replaceChildren(...numbers.map((each) => el("a", {
    href: href("breed", name, each),
    "aria-label": `Generation ${each}`,
    "aria-current": each === number && "step",
  }, String(each))));
  $("lineage").querySelector("[aria-current]").scrollIntoView({ block: "nearest", inline: "center" });
}

export async function show(signal, name, number) {
  silence();
  setBusy("Rendering ten sounds…");
  await ratingsSent;
  const generation = await get("families", name, number);
  const buffers = await Promise.all(generation.sounds.map(({ wav }) => decode(bytesOf(wav).buffer)));
  if (signal.aborted) return;
  signal.addEventListener("abort", silence);
  const cards = generation.sounds.map((sound, index) => new Card(index + 1, sound, {
    hear: () => hear(index),
    rate: (stars) => rate(index, stars),
    save: () => save(index),
  }));
  shown = { ...generation, name, buffers, cards, signal };
  showHeading(shown);
  $("cards").replaceChildren(...cards.map((card) => card.node));
  setBusy(null);
  choose(0);
  cards[0].face.focus({ preventScroll: true });
}

function onKey(event) {
  if (!isShown($("breed-family")) || !isShortcut(event) || isBusy()) return;
  const count = shown.cards.length;
  const columns = getComputedStyle($("cards")).gridTemplateColumns.split(" ").length;
  const vertical = $("cards").contains(event.target) ? { ArrowUp: -columns, ArrowDown: columns } : {};
  const step = { ArrowLeft: -1, ArrowRight: 1, ...vertical }[event.key];
  const stars = Number(digitOf(event));
  const action = { b: breed, p: playAll, v: () => save(chosen), "[": goBack }[event.key.toLowerCase()];

  if (step && !event.target.matches("[type=radio]")) hear((chosen + step + count) % count);
  else if (event.repeat) return;
  else if (stars <= 5) {
    rate(chosen, stars);
    if (stars && chosen + 1 < count && !isPlayingAll()) hear(chosen + 1);
  } else if (event.key === " " && !event.target.matches("button, input")) hear(chosen);
  else if (action) action();
  else return;
  event.preventDefault();
}

export function setUp() {
  keyboard = new Keyboard($("breed-keyboard"));
  $("breed-next").addEventListener("click", breed);
  $("breed-back").addEventListener("click", goBack);
  $("breed-all").addEventListener("click", playAll);
  addEventListener("keydown", onKey);
}
