// Shows a pose, or one joint anywhere between its limits.

const element = id => document.getElementById(id);
const { playback, poses, turns } = JSON.parse(element("data").textContent);
let frame = 0;

function draw() {
  if (playback.cords) drawRig(element("robot"), playback, frame, 208);
  else drawRobot(element("robot"), playback, playback.simulated[frame], 208, 60);
}

function turn() {
  const { first, angles } = turns[element("joint").value];
  frame = first + Number(element("angle").value);
  element("degrees").textContent = `${angles[element("angle").value]}°`;
  draw();
}

element("pose").append(...poses.map((name, i) => new Option(name, i)));
element("joint").append(...turns.map(({ name }, i) => new Option(name, i)));
element("angle").max = turns[0].angles.length - 1;
element("angle").value = element("angle").max / 2;
element("joint").onchange = element("angle").oninput = turn;
element("pose").onchange = event => { frame = Number(event.target.value); element("degrees").textContent = ""; draw(); };
dragToTurn(element("robot"), draw);
window.onresize = draw;
draw();
