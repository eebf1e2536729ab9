// The series as dots, with a window that the pointer or the keys can move. A missing value leaves a gap.

import { shape } from "./common.js";

const [TOP, BOTTOM, REACH, KEY_PAUSE] = [14, 214, 18, 500];
let current;

// A level may be in any unit, so a label is short however tiny or huge it is.
function tickLabel(level) {
  const isExtreme = level && (Math.abs(level) < 1e-3 || Math.abs(level) >= 1e15);
  return level.toLocaleString("en", { notation: isExtreme ? "scientific" : "compact", maximumSignificantDigits: 3 }).replace("E", "e");
}

function drawSeries(svg, times, values, x, left, right) {
  const known = values.filter((value) => value !== null);
  const low = known.reduce((a, b) => Math.min(a, b), 0);
  const high = known.reduce((a, b) => Math.max(a, b), 0) || Number(low === 0);
  const magnitude = 10 ** Math.floor(Math.log10((high - low) / 4));
  const step = magnitude * [1, 2, 5, 10].find((factor) => factor * magnitude >= (high - low) / 5);
  const y = (value) => BOTTOM - ((BOTTOM - TOP) * (value - low)) / (high - low);
  for (let count = Math.ceil(low / step) + 0; count * step <= high; count++) {
    const level = count * step;
    svg.append(shape("line", { class: "grid", x1: left, x2: right, y1: y(level), y2: y(level) }));
    svg.append(shape("text", { x: left - 12, y: y(level) + 4, "text-anchor": "end" }, tickLabel(level)));
  }
  let lastLabel = -Infinity;
  times.forEach((time, row) => {
    if (x(row) - lastLabel > 100 && x(row) < right - 20) svg.append(shape("text", { x: (lastLabel = x(row)), y: BOTTOM + 20, "text-anchor": "middle" }, time));
    if (values[row] !== null) svg.append(shape("circle", { cx: x(row), cy: y(values[row]), r: times.length * 4 > right - left ? 1.6 : 3 }));
  });
}

function handle(label, last) {
  const attributes = { class: "handle", tabindex: 0, role: "slider", "aria-label": label, "aria-valuemin": 0, "aria-valuemax": last };
  return shape("g", attributes, shape("line", { y1: TOP, y2: BOTTOM }), shape("rect", { class: "grip", x: -6, y: TOP - 8, width: 12, height: 30, rx: 4 }));
}

/** `onWindow` gets the first and the last time, each "" at the series' own end, and whether the move is over. */
export function plot(svg, times, values, dated, onWindow) {
  const [left, right, last] = [52, svg.clientWidth - 16, times.length - 1];
  const position = (time) => (dated ? Date.parse(time) : Number(time)), positions = times.map(position);
  const x = (row) => left + ((right - left) * (positions[row] - positions[0])) / (positions[last] - positions[0] || 1);
  const rowAt = (pixel) => positions.reduce((best, _, row) => (Math.abs(x(row) - pixel) < Math.abs(x(best) - pixel) ? row : best), 0);
  const shades = [0, 1].map(() => shape("rect", { class: "outside", y: TOP - 4, height: BOTTOM - TOP + 8 }));
  const handles = [handle("The window’s first row", last), handle("The window’s last row", last)];
  let ends = [0, last], anchor = null, hasMoved, timer;
  svg.replaceChildren();
  drawSeries(svg, times, values, x, left, right);
  svg.append(...shades, ...handles);

  function place(first, second) {
    ends = [Math.min(first, second), Math.max(first, second)];
    [[left, x(ends[0])], [x(ends[1]), right]].forEach(([from, to], side) => {
      shades[side].setAttribute("x", from);
      shades[side].setAttribute("width", Math.max(to - from, 0));
      handles[side].setAttribute("transform", `translate(${x(ends[side])})`);
      handles[side].setAttribute("aria-valuenow", ends[side]);
      handles[side].setAttribute("aria-valuetext", times[ends[side]]);
    });
  }
  // A window that is open at its end takes in next week's rows too.
  const tell = (isFinal) => onWindow(ends[0] ? times[ends[0]] : "", ends[1] < last ? times[ends[1]] : "", isFinal);
  const pixelOf = (event) => event.clientX - svg.getBoundingClientRect().left;

  svg.onpointerdown = (event) => {
    const gaps = ends.map((row) => Math.abs(x(row) - pixelOf(event))), near = Number(gaps[1] < gaps[0]);
    [anchor, hasMoved] = [gaps[near] < REACH ? ends[1 - near] : rowAt(pixelOf(event)), false];
    svg.setPointerCapture(event.pointerId);
  };
  svg.onpointermove = (event) => {
    if (anchor === null || rowAt(pixelOf(event)) === anchor) return;
    hasMoved = true;
    place(anchor, rowAt(pixelOf(event)));
    tell(false);
  };
  svg.onpointerup = svg.onpointercancel = () => {
    if (anchor !== null && hasMoved) tell(true);
    anchor = null;
  };
  handles.forEach((slider, side) => {
    slider.onkeydown = (event) => {
      const step = { ArrowLeft: -1, ArrowDown: -1, ArrowRight: 1, ArrowUp: 1, PageDown: -7, PageUp: 7, Home: -last, End: last }[event.key];
      if (!step) return;
      event.preventDefault();
      const [least, most] = side ? [Math.min(ends[0] + 1, last), last] : [0, Math.max(ends[1] - 1, 0)];
      place(Math.min(Math.max(ends[side] + step, least), most), ends[1 - side]);
      tell(false);
      clearTimeout(timer);
      timer = setTimeout(() => ((timer = null), tell(true)), KEY_PAUSE);
    };
    slider.onblur = () => timer && (clearTimeout(timer), (timer = null), tell(true));
  });
  current = (from, to) => {
    const [first, second] = [positions.findIndex((at) => at >= position(from)), positions.findLastIndex((at) => at <= position(to))];
    place(from && first >= 0 ? first : 0, to && second >= 0 ? second : last);
  };
}

export const showWindow = (from, to) => current(from.trim(), to.trim());
