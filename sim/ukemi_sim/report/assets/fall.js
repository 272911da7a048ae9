// The fall of the chosen log, beside the same fall unprotected. Returns what draws it `time` seconds after it began.

function showFall(fall) {
  const section = document.getElementById("fall"), part = name => section.querySelector(`.${name}`);
  section.hidden = !fall;
  if (!fall) return () => {};
  const text = (tag, textContent) => Object.assign(document.createElement(tag), { textContent });
  part("summary").textContent = fall.summary;
  const rows = {}, cursors = [];
  for (const name of ["logged", "holding"]) {
    rows[name] = fall[name].contacts.map(([at, bodies]) => text("li", `${at.toFixed(2)} s: ${bodies.join(", ")}`));
    part(`${name}-contacts`).replaceChildren(...rows[name]);
  }
  part("charts").replaceChildren();
  for (const [key, title] of Object.entries(fall.titles)) {
    const plot = chart(part("charts"), {
      title, xLabel: "time since the fall was noticed, s", xRange: [0, fall.time.at(-1)],
      yValues: [0, ...fall.logged[key], ...fall.holding[key]], width: 340, height: 190,
    });
    plot.line(fall.time, fall.holding[key], "fell", 1.3);
    plot.line(fall.time, fall.logged[key], "corrected", 1.8);
    cursors.push([plot, svgNode(plot.svg, "rect", { y: plot.top, width: 1, height: plot.bottom - plot.top, fill: "var(--faint)" })]);
  }
  return time => {
    const frame = Math.max(0, fall.playback.time.findLastIndex(at => at <= time));
    for (const [name, hue] of [["logged", 208], ["holding", 354]]) {
      drawRobot(part(name), fall.playback, fall.playback[name][frame], hue, 70);
      rows[name].forEach((row, i) => row.classList.toggle("ahead", fall[name].contacts[i][0] > time));
    }
    for (const [plot, cursor] of cursors) cursor.setAttribute("x", plot.x(Math.min(Math.max(time, 0), fall.time.at(-1))));
  };
}
