// Shows the news, and turns each control into a request. All text goes in through textContent.

const { joints } = JSON.parse(element("data").textContent);
const LOST = "The connection to the console is lost, so these buttons do nothing. A robot that you were driving stops walking. If it must stop now, cut the power.";
const NOTICE_TIME = 6000;  // ms
const make = (tag, textContent = "") => Object.assign(document.createElement(tag), { textContent });
const fill = (id, lines) => element(id).replaceChildren(...lines.map(line => make("li", line)));
let noticeTimer, playing = null;

function fillTable(id, rows) {
  const table = make("table");
  const addRow = (tag, cells) => table.insertRow().append(...cells.map(cell => make(tag, cell)));
  if (rows.length) addRow("th", Object.keys(rows[0]));
  for (const row of rows) addRow("td", Object.values(row));
  element(id).replaceChildren(table);
}

function offer(id, names, first = names[0], label = name => name) {
  const chosen = names.includes(element(id).value) ? element(id).value : first;
  element(id).replaceChildren(...names.map(name => new Option(label(name), name, false, name === chosen)));
}

function askForPlot() {
  ask("plot", { joint: element("plotting").hidden ? null : element("joint").selectedIndex });
}

function openTab(name) {
  for (const button of document.querySelectorAll("nav button")) {
    button.setAttribute("aria-pressed", button.dataset.tab === name);
    element(`tab-${button.dataset.tab}`).hidden = button.dataset.tab !== name;
  }
  element("plotting").hidden = !["servos", "trials"].includes(name);
  if (name === "servos") element("tab-servos").before(element("plotting"));
  else element("tab-trials").after(element("plotting"));
  if (["policy", "trials"].includes(name)) ask("look_again");
  askForPlot();
}

function showAlarms() {
  const lines = isOffline() && known.status && !known.ended ? [...known.alarms, LOST] : known.alarms ?? [];
  if (element("alarms").textContent !== lines.join("")) fill("alarms", lines);
  document.body.classList.toggle("offline", isOffline());
}

function showCaption() {
  const model = known.status.corrected ? "corrected" : "uncorrected";
  element("caption").textContent = `${known.recording ? `Recording: ${known.recording.name}` : "Live"}. Blue is the ${model} simulator.`;
}

function showGains() {
  if (!known.choices) return;
  const entries = Object.entries(known.status.gains).filter(([name]) => known.choices.ranges[name]);
  if (element("gains").childElementCount !== entries.length) {
    element("gains").replaceChildren(...entries.map(([name]) => {
      const [min, max] = known.choices.ranges[name], label = make("label", name);
      const slider = Object.assign(make("input"), { type: "range", min, max, step: "any" });
      slider.onchange = () => ask("gain", { name, value: slider.valueAsNumber });
      label.append(slider, make("output"));
      return label;
    }));
  }
  entries.forEach(([, value], i) => {
    const [slider, output] = element("gains").children[i].children;
    slider.value = value;
    output.textContent = Number(value.toPrecision(3));
  });
}

function showQuestion({ state, question }) {
  if (element("asked").textContent !== question) element("distance").value = "";
  element("question").hidden = !question;
  element("asked").textContent = question;
  element("go-ahead").hidden = state !== "awaiting_go_ahead";
  element("tape").hidden = state !== "awaiting_distance";
}

Object.assign(shows, {
  opened: askForPlot,
  alarms: showAlarms,
  servos: rows => fillTable("servos", rows),
  whereabouts: text => { element("whereabouts").textContent = text; },

  status(status) {
    const driver = status.other_driver ? ", driven from another page" : "";
    element("state").textContent = `${status.state.replaceAll("_", " ")}${driver} on ${status.port}`;
    element("state").dataset.state = status.state;
    element("reason").textContent = status.reason;
    element("deployed").textContent = status.policy ? `Deployed: a policy of ${status.task}, ${status.policy.slice(0, 8)}.` : "No policy is deployed.";
    element("result").textContent = status.result.log ? `Recorded ${status.result.log}. The log has its result.` : "";
    element("virtual").hidden = !status.virtual;
    element("reset").hidden = status.state !== "emergency_stop";
    for (const id of ["torque", "get_up"]) element(id).disabled = status.lent || status.state !== "limp";
    for (const id of ["deploy", "record", "begin"]) element(id).disabled = status.lent;
    showQuestion(status);
    showCaption();
    showGains();
  },

  notice([, text]) {
    Object.assign(element("notice"), { textContent: text, hidden: !text });
    clearTimeout(noticeTimer);
    noticeTimer = setTimeout(() => { element("notice").hidden = true; }, NOTICE_TIME);
    showGains();  // A slider that was refused goes back.
  },

  lines(lines) {
    fill("lines", lines.toReversed());
    element("latest").textContent = lines.at(-1) ?? "";
  },

  choices({ tasks, policies, trials, usual_task: usualTask }) {
    offer("policy", [...policies, ...tasks], usualTask, name => tasks.includes(name) ? `${name}, untuned` : name);
    offer("task", tasks, usualTask);
    offer("trial", trials);
    element("name").value ||= element("task").value;
    element("open").disabled = !trials.length;
    showGains();
  },

  transfer(transfer) {
    element("verdict").textContent = transfer?.verdict ?? "";
    element("report").hidden = !transfer?.has_report;
    fillTable("rounds", transfer?.rows ?? []);
    fill("findings", transfer?.findings ?? []);
    fill("progress", transfer?.lines.toReversed() ?? []);
  },

  recording(recording) {
    element("scrubbing").hidden = !recording;
    showCaption();
    if (!recording) return pause();
    element("time").max = recording.duration;
    if (!playing && document.activeElement !== element("time")) element("time").value = recording.time;
    element("clock").textContent = `${recording.time.toFixed(2)} s`;
    fill("events", recording.events);
  },

  plot(plot) {
    element("plot").replaceChildren();
    if (!plot?.time.length) return;
    const names = Object.keys(TRACES).filter(name => plot.traces[name]?.some(value => value !== null));
    const drawn = chart(element("plot"), {
      title: `${element("joint").value}, degrees`, xLabel: "time, s", xRange: plot.range, leastSpan: 4,
      yValues: names.flatMap(name => plot.traces[name]).filter(value => value !== null), width: 420, height: 190,
    });
    for (const name of names) {
      const ticks = [...plot.time.keys()].filter(i => plot.traces[name][i] !== null && plot.time[i] >= plot.range[0]);
      drawn.line(ticks.map(i => plot.time[i]), ticks.map(i => plot.traces[name][i]), name, TRACES[name]);
    }
    if ("cursor" in plot) svgNode(drawn.svg, "rect", { x: drawn.x(plot.cursor), y: drawn.top, width: 1, height: drawn.bottom - drawn.top, fill: "var(--faint)" });
    showLegend(element("legend"), names);
    for (const entry of element("legend").children) if (entry.textContent === "corrected") entry.textContent = "ghost";
  },
});

function pause() {
  clearInterval(playing);
  playing = null;
  element("play").textContent = "Play";
}

function play() {
  const slider = element("time"), began = performance.now() / 1000 - slider.valueAsNumber;
  element("play").textContent = "Pause";
  playing = setInterval(() => {
    slider.value = (performance.now() / 1000 - began) % Number(slider.max);
    ask("scrub", { time: slider.valueAsNumber });
  }, 40);
}

// The two stops act as the button goes down. A click also comes from a keyboard or a screen reader.
for (const id of ["stop", "emergency_stop"]) element(id).onpointerdown = element(id).onclick = () => ask(id);
for (const id of ["torque", "get_up", "reset", "record"]) element(id).onclick = () => ask(id);
for (const kind of ["nudge", "push"]) element(kind).onclick = () => ask("push", { kind, degrees: Number(element("direction").value) });
for (const button of document.querySelectorAll("nav button")) button.onclick = () => openTab(button.dataset.tab);
element("wear").onclick = () => ask("wear", { joint: element("worn").value });
element("go").onclick = () => ask("go_ahead", { go: true });
element("no-go").onclick = () => ask("go_ahead", { go: false });
element("estimate").onclick = () => ask("distance", { text: "" });
element("question").onsubmit = event => {
  event.preventDefault();
  if (element("distance").value.trim()) ask("distance", { text: element("distance").value });
};
element("deploy").onclick = () => ask("deploy", { name: element("policy").value });
element("task").onchange = () => { element("name").value = element("task").value; };
element("start").onsubmit = event => {
  event.preventDefault();
  ask("start_transfer", { task: element("task").value, name: element("name").value.trim(), max_trials: element("most").valueAsNumber });
};
element("open").onclick = () => ask("open_trial", { name: element("trial").value });
element("live").onclick = () => ask("go_live");
element("play").onclick = () => playing ? pause() : play();
element("time").oninput = () => {
  pause();
  ask("scrub", { time: element("time").valueAsNumber });
};
element("overlay").onchange = () => ask("ghost", { overlaid: element("overlay").checked });
element("joint").onchange = askForPlot;
element("report").href = `${base}report`;

element("view").onload = () => {
  const inner = element("view").contentWindow;
  listenToKeys(inner);
  inner.document.head.append(make("style", "body * { visibility: hidden; } canvas { visibility: visible !important; }"));
};
element("view").src = `${base}view/`;

offer("joint", joints);
offer("worn", joints);
connect();
openTab("drive");
setInterval(showAlarms, 200);
