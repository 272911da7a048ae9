// The line to the console. News comes as the parts that have changed, and each part has a function that shows it.

const element = id => document.getElementById(id);
const base = location.pathname.replace(/\/?$/, "/");
const known = {}, shows = {};
const SILENCE = 1500;  // ms
let socket, heardAt = -Infinity;

function ask(what, details = {}) {
  if (socket.readyState === WebSocket.OPEN) socket.send(JSON.stringify({ do: what, ...details }));
}

function connect() {
  socket = new WebSocket(`ws://${location.host}${base}controls`);
  socket.onopen = () => shows.opened();
  socket.onclose = () => {
    heardAt = -Infinity;
    setTimeout(connect, 1000);
  };
  socket.onmessage = message => {
    const news = JSON.parse(message.data);
    heardAt = performance.now();
    Object.assign(known, news);
    for (const [part, content] of Object.entries(news)) shows[part]?.(content);
  };
}

const isOffline = () => performance.now() - heardAt > SILENCE;
