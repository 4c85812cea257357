const MOST_POINTS = 1500; // of the history, which is thinned as it grows
const LINES = { field: "#000000", particles: "#D55E00", paper: "#0072B2", consistent: "#009E73" };
const SYMBOLS = { paper: "the paper's D_eff", consistent: "the corrected D_ρ" };
const WAITING = "Working. With a new kind of setting, a solver is compiled first, which can take a minute.";
const WAITING_IN_NOTEBOOK = `${WAITING} If nothing happens, check that the notebook's kernel is running.`;
const STOPPED = "The lab has stopped. Run agglo lab again, and open the address that it prints.";

// A lab that was started again on the same port has another token.
function admitted(response) {
  if (!response.ok) throw new Error(response.statusText);
}

function ticks(low, high, most) {
  const rough = (high - low) / most;
  const decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * [1, 2, 5, 10].find((part) => part * decade >= rough);
  const first = Math.ceil(low / step);
  const count = Math.floor(high / step) - first + 1;
  return Array.from({ length: count }, (_, i) => Number(((first + i) * step).toPrecision(10)));
}

// Draws the axes and the legend, and returns functions that draw within them.
function chart(canvas, [left, right], [bottom, top], along, format, legend) {
  const [pen, width, height] = cleared(canvas);
  const x = (value) => 46 + ((value - left) / (right - left)) * (width - 62);
  const y = (value) => height - 32 - ((value - bottom) / (top - bottom)) * (height - 54);
  const line = (points, colour, dashes = [], thickness = 1.6) => {
    pen.save();
    pen.beginPath();
    pen.rect(x(left), y(top), x(right) - x(left), y(bottom) - y(top));
    pen.clip();
    pen.beginPath();
    let isJoined = false;
    for (const [a, b] of points) {
      if (a !== null && b !== null) pen[isJoined ? "lineTo" : "moveTo"](x(a), y(b));
      isJoined = a !== null && b !== null;
    }
    [pen.strokeStyle, pen.lineWidth] = [colour, thickness];
    pen.setLineDash(dashes);
    pen.stroke();
    pen.restore();
  };
  const write = (words, a, b, align, colour = "#555c66") => {
    Object.assign(pen, { font: "12px system-ui, sans-serif", textAlign: align, fillStyle: colour });
    pen.fillText(words, a, b);
    return pen.measureText(words).width;
  };
  for (const value of ticks(left, right, width / 80)) {
    line([[value, bottom], [value, top]], "#e3e6ea", [], 1);
    write(String(value), x(value), height - 18, "center");
  }
  for (const value of ticks(bottom, top, Math.max(3, height / 35))) {
    line([[left, value], [right, value]], value ? "#e3e6ea" : "#555c66", [], 1);
    write(format(value), 41, y(value) + 4, "right");
  }
  write(along, x((left + right) / 2), height - 3, "center");
  legend.reduce((at, [words, colour]) => at + 14 + write(words, at, 13, "left", colour), 4);
  return { pen, x, y, line, write };
}

function drawHistory(canvas, points, marks) {
  const shares = points.flatMap(([, ...both]) => both);
  const [low, high] = [Math.min(...shares), Math.max(...shares)];
  const margin = Math.max(0.01, (0.05 - high + low) / 2); // so that a constant share looks constant
  const range = [Math.max(0, low - margin), Math.min(1, high + margin)];
  const legend = [["Employed share:"], ["- - mean field", LINES.field], ["— particles", LINES.particles]];
  const percent = (share) => `${short(100 * share)}%`;
  const end = points.at(-1)[0] || 1;
  const { x, y, line, write } = chart(canvas, [0, end], range, "time t", percent, legend);
  let free = Infinity; // a label is skipped if it would overlap a later one
  for (const { t, label } of marks.toReversed()) {
    line(range.map((share) => [t, share]), "#8a919c", [2, 2], 1);
    if (x(t) < free) free = x(t) - 6 - write(label, x(t) - 3, y(range[0]) - 4, "right");
  }
  line(points.map(([t, , share]) => [t, share]), LINES.particles, [], 1.2);
  line(points, LINES.field, [5, 3]);
}

function drawCurve(canvas, { densities, coefficients, bands }, density, highest) {
  const kinds = Object.entries(coefficients);
  // The wage's kink and D_ρ's poles would flatten the rest, so the axis goes by most of the curve.
  const values = kinds[0][1].curve.filter((v, i) => v !== null && densities[i] <= highest);
  values.sort((a, b) => a - b);
  const part = (fraction) => values[Math.floor(fraction * (values.length - 1))] ?? 0;
  const here = kinds.flatMap(([, kind]) => kind.here).filter((value) => value !== null);
  const [low, high] = [Math.min(0, part(0.08), ...here), Math.max(0, part(0.99), ...here)];
  const margin = 0.12 * (high - low) || 1;
  const range = [low - margin, high + margin];
  const legend = kinds.map(([name]) => [SYMBOLS[name], LINES[name]]);
  const { pen, x, y, line } = chart(canvas, [0, highest], range, "density l + n", short, legend);
  pen.fillStyle = "#0072b226";
  for (const [from, to] of bands.filter(([from]) => from < highest)) {
    pen.fillRect(x(from), y(range[1]), x(Math.min(to ?? highest, highest)) - x(from), y(range[0]) - y(range[1]));
  }
  line(range.map((value) => [density, value]), "#555c66", [2, 2], 1);
  for (const [name, kind] of kinds) {
    line(densities.map((at, i) => [at, kind.curve[i]]), LINES[name], name === "paper" ? [] : [5, 3]);
    for (const value of kind.here.filter((value) => value !== null)) {
      pen.fillStyle = LINES[name];
      pen.beginPath();
      pen.arc(x(density), y(value), 4.5, 0, 2 * Math.PI);
      pen.fill();
    }
  }
}

function diffusionCaption({ diffusion: { coefficients, bands }, density, highest, otherHalf }) {
  const said = (value) => (value === null ? "undefined" : short(value));
  const parts = Object.entries(coefficients).map(
    ([name, { here }]) => `${SYMBOLS[name]} is ${here.map(said).join(" or ") || "undefined"}`,
  );
  const symbol = coefficients.paper ? "D_eff" : "D_ρ";
  const meaning = bands.some(([from]) => from < highest)
    ? `Centres form in the shaded band, where ${symbol} < 0. Noise or quitting can also form them outside it.`
    : `${symbol} is not negative at these densities.`;
  const text = `${meaning} At density ${short(density)}, ${parts.join(", and ")}.`;
  if (!otherHalf) return text;
  return `${text} This is for the left half. In the right, ${symbol} is ${Object.values(otherHalf)[0].here.map(said).join(" or ")}.`;
}

// Returns the function that gives the slider its values, and sets it to one of them.
function addSlider(parent, label, onInput) {
  const [row, name, input, shown] = ["label", "span", "input", "output"].map((tag) => document.createElement(tag));
  let values = [];
  [row.className, name.textContent, input.type] = ["row", label, "range"];
  input.setAttribute("aria-label", label.replace(" *", ""));
  const set = (value, choices) => {
    values = choices;
    Object.assign(input, { max: values.length - 1, value: values.indexOf(value) });
    shown.textContent = Number(value.toPrecision(5));
    input.setAttribute("aria-valuetext", shown.textContent);
  };
  input.addEventListener("input", () => {
    if (!values.length) return;
    set(values[input.value], values);
    onInput(values[input.value]);
  });
  row.append(name, input, shown);
  parent.append(row);
  return Object.assign(set, { row });
}

const bytesOf = (view) => new Uint8Array(view.buffer, view.byteOffset, view.byteLength).slice();

function render({ model, el }) {
  const setup = model.get("setup");
  const root = document.createElement("div");
  root.className = setup.ownsPage ? "agglo lab whole" : "agglo lab";
  root.innerHTML = setup.markup; // our own file. Whatever a user wrote is set as text
  el.append(root);
  const one = (selector) => root.querySelector(selector);
  const token = Math.random(); // a notebook may show one lab twice
  const sliders = [...setup.sliders, { key: "speed", label: "speed" }];
  let [isPlaying, actions, asked, askedAt, timer] = [true, [], 0, null, null];
  let [points, marks, skipped, thinning, frame, settings] = [[], [], 0, 1, null, null];
  const leaving = new AbortController();
  let hasFailed = false; // after a failure, play resumes once a setting is changed

  function ask() {
    clearTimeout(timer);
    if (askedAt !== null || !(isPlaying || actions.length)) return;
    model.send({ id: `${token} ${++asked}`, actions, plays: isPlaying });
    [actions, askedAt] = [[], performance.now()];
    timer = setTimeout(sayWhyLate, 1000, asked);
  }

  // A busy server still answers for its page, and one that has stopped does not.
  async function sayWhyLate(request) {
    const say = (textContent) => {
      if (askedAt !== null && asked === request) Object.assign(one(".waiting"), { textContent, hidden: false });
    };
    try {
      if (setup.ownsPage) await fetch(location.pathname, { cache: "no-store", signal: leaving.signal }).then(admitted);
      say(setup.ownsPage ? WAITING : WAITING_IN_NOTEBOOK);
      if (askedAt !== null && asked === request) timer = setTimeout(sayWhyLate, 2000, request);
    } catch {
      say(STOPPED);
    }
  }

  function act(action) {
    // Of a slider that is being dragged, only the last value counts.
    actions = [...actions.filter(({ key }) => !key || key !== action.key), action];
    if (askedAt === null) ask();
  }

  function setPlaying(wanted) {
    isPlaying = wanted;
    one(".play").textContent = isPlaying ? "Pause" : "Play";
  }

  function remember({ t, shares, events }) {
    if (events.some((event) => event.do === "reset")) [points, marks, thinning] = [[], [], 1];
    for (const { label } of events.filter((event) => event.do === "mark" && t > 0)) {
      marks = [...marks.filter((mark) => mark.t < t).slice(-50), { t, label }];
    }
    if (skipped) points.pop(); // that point was kept only until the next one
    points.push([t, ...shares]);
    skipped = events.length ? 0 : (skipped + 1) % thinning;
    if (points.length > MOST_POINTS) {
      points = points.filter((_, i) => i % 2 === 0);
      thinning *= 2;
    }
  }

  function draw() {
    if (!(frame && settings)) return;
    const { style, border } = settings;
    const [kind, { cells, words, shape }] = [one(".kind"), frame];
    const [size, colours] = [cells.length / 2, style.shadeMaps[kind.value]];
    paintShades(one(".field"), cells.subarray(kind.selectedIndex * size), shape, colours);
    paintBar(one(".ramp"), colours);
    paintDots(one(".dots"), words, style);
    drawHistory(one(".history"), points, marks);
    one(".top").textContent = short(frame.top) + (frame.isClipped ? " or more" : "");
    one(".clock").textContent = `t = ${Number(frame.t.toPrecision(5))}`;
    root.querySelectorAll(".share").forEach((output, solver) => {
      output.textContent = `${inPercent(frame.shares[solver])} employed`;
    });
    const [shown, all] = [words.length / 2, frame.particles].map((n) => n.toLocaleString("en"));
    one(".count").textContent = shown === all ? `all ${all}` : `${shown} of ${all}`;
    if (one(".notes").textContent !== frame.notes.join("")) {
      const note = (textContent) => Object.assign(document.createElement("p"), { className: "note", textContent });
      one(".notes").replaceChildren(...frame.notes.map(note));
    }
    drawCurve(one(".curve"), settings.diffusion, settings.density, settings.highest);
    for (const line of root.querySelectorAll(".border")) {
      line.hidden = !border;
      line.style.left = `${50 + 100 * (border - 0.5) * Math.min(1, style.aspect)}%`;
    }
  }

  function show(given) {
    settings = given;
    const { style, values, choices } = settings;
    const isPending = (key) => actions.some((action) => action.key === key);
    for (const { key } of sliders.filter(({ key }) => !isPending(key))) setters[key](values[key], choices[key]);
    if (!isPending("preset")) one(".preset").value = settings.preset;
    if (!isPending("half")) one(".half input").checked = Boolean(settings.border);
    one(".here").textContent = diffusionCaption(settings);
    root.querySelectorAll(".key").forEach((key, i) => (key.style.background = style.dotColours["ln"[i]]));
    for (const canvas of [one(".field"), one(".dots")]) shapePanel(canvas, style.aspect);
    one(".extent").textContent = style.extent;
    if (setup.ownsPage) history.replaceState(history.state, "", `#${new URLSearchParams(settings.address)}`);
  }

  function followAddress() {
    actions = [{ do: "open", value: [...new URLSearchParams(location.hash.slice(1))] }];
    if (askedAt === null) ask();
  }

  function receive(reply, buffers) {
    if (reply.id !== `${token} ${asked}`) return;
    const wait = askedAt + 1000 / setup.framesASecond - performance.now();
    clearTimeout(timer);
    [askedAt, one(".waiting").hidden] = [null, true];
    if (reply.stops) setPlaying(false);
    else if (hasFailed && reply.events.some((event) => ["mark", "reset"].includes(event.do))) setPlaying(true);
    hasFailed = reply.stops || (hasFailed && !isPlaying);
    if (reply.failure || reply.events.some((event) => event.do !== "pace")) {
      const words = reply.failure ?? reply.events.find((event) => event.message)?.message ?? "";
      Object.assign(one(".message"), { textContent: words, hidden: !words });
    }
    if (reply.settings) show(reply.settings);
    if (buffers?.length) {
      frame = { ...reply, cells: bytesOf(buffers[0]), words: new Uint16Array(bytesOf(buffers[1]).buffer) };
      remember(reply);
      draw();
    }
    timer = setTimeout(ask, actions.length ? 0 : wait);
  }

  const setters = {};
  for (const { key, label, restarts } of sliders) {
    const name = label + (restarts ? " *" : "");
    setters[key] = addSlider(one(".sliders"), name, (value) => act({ do: "set", key, value }));
  }
  setters["economy.minimum_wage"].row.after(one(".half"));
  one(".half input").addEventListener("input", ({ target }) => act({ do: "half", key: "half", value: target.checked }));
  one(".preset").append(...setup.presets.map(([name, words]) => new Option(words, name)));
  one(".preset").addEventListener("input", ({ target }) => act({ do: "preset", key: "preset", value: target.value }));
  for (const button of root.querySelectorAll("[data-do]")) {
    button.addEventListener("click", () => act({ do: button.dataset.do }));
  }
  one(".play").addEventListener("click", () => {
    setPlaying(!isPlaying);
    if (askedAt === null) ask();
  });
  one(".kind").addEventListener("input", draw);
  const watcher = new ResizeObserver(draw);
  for (const part of root.querySelectorAll(".below")) watcher.observe(part);
  model.on("msg:custom", receive);
  if (setup.ownsPage) addEventListener("hashchange", followAddress, { signal: leaving.signal });
  if (setup.ownsPage && location.hash) followAddress();
  else act({ do: "refresh" });
  return () => {
    clearTimeout(timer);
    leaving.abort();
    watcher.disconnect();
    model.off("msg:custom", receive);
  };
}

export default { render };
