// Note names, by MIDI number.

const NAMES = ["C", "C#", "D", "D#", "E", "F", "F#", "G", "G#", "A", "A#", "B"];

export const noteName = (midi) => `${NAMES[midi % 12]}${Math.floor(midi / 12) - 1}`;
export const nearestMidi = (hz) => Math.max(0, Math.round(69 + 12 * Math.log2(hz / 440)));
