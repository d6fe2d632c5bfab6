"use strict";
// Users' text reaches the page through textContent alone.
const data = JSON.parse(document.getElementById("data").textContent);
const byId = (id) => document.getElementById(id);
// For each way of sharing, a tint of Okabe and Ito's palette and a letter, so that colour is never the only cue.
const WAYS = [["#f3f5f7", ""], ["#dde2e8", "1"], ["#8fcdf0", "S"], ["#f0c05a", "T"], ["#66c5ab", "R"], ["#e0aeca", "M"]];
const DECODED = 1;
const MOST_LABELS = 40;
let chosen = 0;

function add(parent, tag, text, attributes = {}) {
  const element = document.createElementNS(parent.namespaceURI, tag);
  element.textContent = text;
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  return parent.appendChild(element);
}

function si(value, unit) {
  const step = value > 0 ? Math.max(-4, Math.min(3, Math.floor(Math.log10(value) / 3))) : 0;
  return `${Number((value / 1000 ** step).toPrecision(3))} ${["p", "n", "µ", "m", "", "k", "M", "G"][step + 4]}${unit}`;
}

function layersOn(sample, subcarrier) {
  return data.layers[sample][subcarrier].filter(Boolean).map(([user, rrh, power, rate, sinr, cancels, cancelled, verdict]) => (
    { user, rrh, powerW: 10 ** (power / 100), rateBps: rate * 1e3, sinrDb: sinr / 10, cancels, cancelled, verdict }
  ));
}

function describe(layer) {
  const sic = layer.cancels ? (layer.cancelled ? ", cancels the other layer" : ", fails to cancel") : "";
  const heard = layer.verdict ? `${sic}, SINR ${layer.sinrDb} dB` : "";
  return `User ${data.ids[layer.user]} from RRH ${layer.rrh}: ${si(layer.powerW, "W")}, ` +
    `${si(layer.rateBps, "bit/s")}${heard}: ${data.verdicts[layer.verdict]}`;
}

function drawMap() {
  if (data.rrhs[0][0] === null) {
    byId("map-side").hidden = true;  // a channel file does not say where anything is
    return () => {};
  }
  const map = byId("map");
  const known = (place) => place[0] !== null;
  const reach = [...data.corners, ...data.rrhs, ...data.places.flat().filter(known)]
    .reduce((most, [x, y]) => Math.max(most, Math.abs(x), Math.abs(y)), 1);
  const at = ([x, y]) => [200 * x / reach, -200 * y / reach];
  const line = (places) => places.filter(known).map((place) => at(place).join(",")).join(" ");
  map.setAttribute("viewBox", "-215 -212 430 424");
  add(map, "polygon", "", { points: line(data.corners), fill: "#f7f9fb", stroke: "#b6bfca" });
  data.ids.forEach((_, user) => {
    const path = data.places.map((places) => places[user]);
    // Users who jump, as in a fresh drop every TTI, have no path.
    const jumps = path.slice(1).filter((p, n) => known(p) && known(path[n]) && Math.hypot(p[0] - path[n][0], p[1] - path[n][1]) > reach / 3);
    if (jumps.length < path.length / 4) add(map, "polyline", "", { points: line(path), fill: "none", stroke: "#56b4e9", "stroke-width": 1.5 });
  });
  const moving = add(map, "g", "", { "font-size": 10 });
  data.rrhs.map(at).forEach(([x, y], rrh) => {
    add(map, "path", "", { d: `M${x},${y - 8}l7,13h-14z`, fill: "#d55e00" });
    add(map, "text", `RRH ${rrh}`, { x, y: y + 17, "font-size": 10, "font-weight": 700, "text-anchor": "middle" });
  });
  byId("map-hint").textContent = `The cell's radius is ${data.corners[0][0] / 10} m. Blue lines are paths; ` +
    "grey lines lead to the RRH that a user reports through, and black ones carry the chosen subcarrier.";
  return (sample) => {
    const places = data.places[sample];
    const link = (user, rrh, style) => add(moving, "polyline", "", { points: line([places[user], data.rrhs[rrh]]), ...style });
    moving.replaceChildren();
    data.serving[sample].forEach((rrh, user) => rrh >= 0 && link(user, rrh, { stroke: "#d3d9e0" }));
    for (const layer of layersOn(sample, chosen)) link(layer.user, layer.rrh, { stroke: "#1b2430", "stroke-width": 1.6 });
    const present = places.filter(known).length;
    places.forEach((place, user) => {
      if (!known(place)) return;
      const [x, y] = at(place);
      add(add(moving, "circle", "", { cx: x, cy: y, r: 3.5, fill: "#0072b2" }), "title", data.ids[user]);
      if (present <= MOST_LABELS) add(moving, "text", data.ids[user].slice(0, 12), { x: x + 5, y: y - 4 });
    });
  };
}

const moveUsers = drawMap();

function showChosen() {
  const sample = Number(byId("slider").value);
  [...byId("subcarriers").children].forEach((box, n) => box.classList.toggle("chosen", n === chosen));
  const title = `Subcarrier ${chosen}: ${data.ways[data.way[sample][chosen]]}`;
  byId("detail").textContent = [title, ...layersOn(sample, chosen).map(describe)].join("\n");
  moveUsers(sample);
}

function showSample() {
  const sample = Number(byId("slider").value);
  let powerW = 0;
  byId("subcarriers").replaceChildren();
  byId("failed").replaceChildren();
  data.way[sample].forEach((way, n) => {
    const box = add(byId("subcarriers"), "button", "", { class: "subcarrier", "aria-label": `Subcarrier ${n}` });
    const head = add(box, "span", String(n), { style: `background: ${WAYS[way][0]}` });
    add(head, "b", WAYS[way][1]);
    for (const layer of layersOn(sample, n)) {
      const id = data.ids[layer.user];
      const row = add(box, "span", id.length > 5 ? `…${id.slice(-4)}` : id, { class: layer.verdict === DECODED ? "" : "failed" });
      add(row, "i", `r${layer.rrh}`);
      if (layer.verdict !== DECODED) add(byId("failed"), "li", `Subcarrier ${n}. ${describe(layer)}`);
      if (layer.verdict) powerW += layer.powerW;
    }
    box.onclick = box.onmouseenter = box.onfocus = () => { chosen = n; showChosen(); };
  });
  const tti = data.tti[sample];
  const failed = byId("failed").children.length;
  const stride = data.tti.length > 1 && data.tti[1] - data.tti[0] > 1 ? ` (one TTI in ${data.tti[1] - data.tti[0]} is kept)` : "";
  byId("when").textContent = `TTI ${tti} at ${si(tti * data.ttiS, "s")}, ${si(powerW, "W")}${stride}`;
  byId("failed-title").textContent = failed ? `Not decoded: ${failed}` : "Every layer decoded";
  showChosen();
}

const keys = data.ways.map((words, way) => [WAYS[way][1], `background: ${WAYS[way][0]}`, words]).slice(1);
for (const [letter, style, words] of [...keys, ["7", "background: #1b2430; color: #fff", "not decoded"], ["r2", "font-weight: 400", "from RRH 2"]]) {
  const key = add(byId("legend"), "span", "");
  add(key, "b", letter, { style });
  key.append(words);
}
byId("slider").max = data.tti.length - 1;
byId("slider").value = Math.floor(data.tti.length / 2);
byId("slider").oninput = showSample;
showSample();
