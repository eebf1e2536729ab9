// The series as dots. A missing value leaves a gap.

const [LEFT, RIGHT, TOP, BOTTOM] = [70, 820, 14, 214];

export function plot(svg, times, values, dated) {
  const add = (tag, attributes, text = "") => {
    const shape = document.createElementNS(svg.namespaceURI, tag);
    for (const [name, value] of Object.entries(attributes)) shape.setAttribute(name, value);
    shape.textContent = text;
    svg.append(shape);
  };
  svg.replaceChildren();
  const positions = times.map((time) => (dated ? Date.parse(time) : Number(time)));
  const known = values.filter((value) => value !== null);
  const low = known.reduce((a, b) => Math.min(a, b), 0);
  const high = known.reduce((a, b) => Math.max(a, b), low + 1);
  const magnitude = 10 ** Math.floor(Math.log10((high - low) / 4));
  const step = magnitude * [1, 2, 5, 10].find((factor) => factor * magnitude >= (high - low) / 5);
  const x = (index) => LEFT + ((RIGHT - LEFT) * (positions[index] - positions[0])) / (positions.at(-1) - positions[0] || 1);
  const y = (value) => BOTTOM - ((BOTTOM - TOP) * (value - low)) / (high - low);

  for (let level = Math.ceil(low / step) * step + 0; level <= high; level += step) {
    add("line", { x1: LEFT, x2: RIGHT, y1: y(level), y2: y(level) });
    add("text", { x: LEFT - 8, y: y(level) + 4, "text-anchor": "end" }, level.toLocaleString("en"));
  }
  let lastLabel = -Infinity;
  times.forEach((time, index) => {
    if (x(index) - lastLabel > 120) add("text", { x: (lastLabel = x(index)), y: BOTTOM + 20, "text-anchor": "middle" }, time);
    if (values[index] !== null) add("circle", { cx: x(index), cy: y(values[index]), r: times.length > 200 ? 1.6 : 3 });
  });
}
