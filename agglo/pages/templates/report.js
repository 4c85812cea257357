"use strict";

const byId = (id) => document.getElementById(id);
const maps = JSON.parse(byId("maps").textContent);
const [slider, view, fit, play] = ["time", "view", "fit", "play"].map(byId);
const [columns, rows = 1] = maps.boxes;
const isRing = maps.boxes.length === 1;
const RING_HEIGHT = 240;
const short = (value) => String(Number(value.toPrecision(3)));

function unpack(text) {
  const bytes = Uint8Array.from(atob(text), (character) => character.charCodeAt(0));
  return new Float32Array(bytes.buffer);
}

function extremes(values) {
  let [low, high] = [Infinity, -Infinity];
  for (const value of values) {
    if (value < low) low = value;
    if (value > high) high = value;
  }
  return { low, high };
}

const panels = ["l", "n"].flatMap((name) =>
  ["meanfield", "particles"].map((solver) => {
    const figure = byId(`${solver}-${name}`);
    const views = [maps[solver]].flat().map((source) => unpack(source[name]));
    const shown = () => (solver === "particles" ? view.selectedIndex : 0);
    const peaks = views.map((values) => extremes(values).high);
    const size = columns * rows;
    return {
      canvas: figure.querySelector("canvas"),
      readout: figure.querySelector(".readout"),
      peak: () => peaks[shown()],
      // By x and then y, as in the result files.
      frame: () => views[shown()].subarray(slider.value * size, (slider.valueAsNumber + 1) * size),
    };
  }),
);

function paint({ canvas, frame }, top) {
  const values = frame();
  const image = new ImageData(canvas.width, canvas.height);
  for (let x = 0; x < columns; x++) {
    // A ring is drawn as bars, so each of its boxes fills pixels up to its value.
    const filled = isRing ? Math.round((values[x] / top) * RING_HEIGHT) : rows;
    for (let y = 0; y < filled; y++) {
      const value = values[isRing ? x : x * rows + y];
      const colour = maps.colours[Math.min(255, Math.floor((256 * value) / top))];
      image.data.set([...colour, 255], 4 * ((canvas.height - 1 - y) * columns + x));
    }
  }
  canvas.getContext("2d").putImageData(image, 0, 0);
}

function describe({ readout, frame }) {
  const { low, high } = extremes(frame());
  readout.textContent = `from ${short(low)} to ${short(high)}`;
}

function point(panel, event) {
  const index = (fraction, size) => Math.max(0, Math.min(size - 1, Math.floor(fraction * size)));
  const x = index(event.offsetX / panel.canvas.clientWidth, columns);
  const y = index(1 - event.offsetY / panel.canvas.clientHeight, rows);
  const value = short(panel.frame()[x * rows + y]);
  panel.readout.textContent = `${value} in box ${isRing ? x : `${x}, ${y}`}`;
}

function draw() {
  // One scale for all four panels. It starts at 0, so that a flat field looks flat.
  const top = Math.max(...panels.map((p) => (fit.checked ? extremes(p.frame()).high : p.peak())));
  for (const panel of panels) {
    paint(panel, top);
    describe(panel);
  }
  for (const label of document.querySelectorAll(".top")) label.textContent = short(top);
  document.querySelector(".middle").textContent = short(top / 2);

  const t = maps.times[slider.value];
  byId("now").textContent = `t = ${t}`;
  slider.setAttribute("aria-valuetext", `t = ${t}`);
  for (const cursor of document.querySelectorAll(".cursor")) {
    cursor.style.left = `${(100 * t) / maps.times.at(-1)}%`;
  }
}

let timer = null;

function pause() {
  clearInterval(timer);
  timer = null;
  play.textContent = "Play";
}

function start() {
  if (slider.value === slider.max) slider.value = 0;
  play.textContent = "Pause";
  draw();
  timer = setInterval(() => {
    slider.stepUp();
    draw();
    if (slider.value === slider.max) pause();
  }, 120);
}

for (const panel of panels) {
  const { canvas } = panel;
  [canvas.width, canvas.height] = [columns, isRing ? RING_HEIGHT : rows];
  canvas.style.aspectRatio = isRing ? 1.2 : Math.max(0.5, Math.min(4, columns / rows));
  canvas.addEventListener("pointermove", (event) => point(panel, event));
  canvas.addEventListener("pointerleave", () => describe(panel));
}
const stops = maps.colours.map((colour) => `rgb(${colour})`);
byId("colours").style.background = `linear-gradient(to right, ${stops})`;
for (const control of [slider, view, fit]) control.addEventListener("input", draw);
slider.addEventListener("input", pause);
play.addEventListener("click", () => (timer === null ? start() : pause()));
draw();
