
// The map. drawMap() returns a function that puts the users where they are in a sample.
const MOST_LABELS = 40;
const POWER_RAMP = ["#fde725", "#7ad151", "#22a884", "#2a788e", "#414487", "#440154"];

// Writes each label in the first free place beside its point, or not at all.
function labeller(parent, taken) {
  return (text, x, y, attributes = {}) => {
    const width = 5.8 * text.length;
    for (const [left, top] of [[x + 6, y - 12], [x + 6, y + 2], [x - 6 - width, y - 12], [x - 6 - width, y + 2]]) {
      const isFree = taken.every(([l, t, w]) => left > l + w || left + width < l || Math.abs(top - t) > 10);
      if (!isFree || left < -215 || left + width > 215) continue;
      taken.push([left, top, width]);
      return add(parent, "text", text, { x: left, y: top + 9, class: "label", ...attributes });
    }
  };
}

function drawPaths(group, at, reach) {
  const byPower = byId("path-colour").value === "power";
  const powers = data.paths.flat().map((point) => point[3]).filter((power) => power !== null && power > -3000).sort((a, b) => a - b);
  const [low, high] = [0.02, 0.98].map((share) => powers[Math.floor(share * powers.length)]);
  const step = (power) => Math.max(0, Math.min(5, Math.floor(6 * (power - low) / (high - low || 1))));
  const colour = ([, , rrh, power]) => (rrh < 0 || (byPower && power === null) ? "#b6bfca" : byPower ? POWER_RAMP[step(power)] : colourOf(rrh));
  group.replaceChildren();
  for (const path of data.paths) {
    path.slice(1).forEach((to, n) => {
      const from = path[n];
      if (Math.hypot(to[0] - from[0], to[1] - from[1]) > reach * 0.75) return;  // across the wrap, or a long absence
      add(group, "polyline", "", { points: `${at(from)} ${at(to)}`, stroke: colour(to) });
    });
  }
  const legend = byId("path-legend");
  legend.replaceChildren();
  if (!byPower || !powers.length) return;
  legend.append(`${si(10 ** (low / 100), "W")} `);
  for (const background of POWER_RAMP) add(legend, "b", "", { style: `background: ${background}` });
  legend.append(` ${si(10 ** (high / 100), "W")} per user`);
}

function drawMap() {
  if (data.rrhs[0][0] === null) {
    byId("map-side").hidden = true;  // a channel file does not say where anything is
    return () => {};
  }
  const map = byId("map");
  const known = (place) => place[0] !== null;
  const everything = [...data.outlines.flat(), ...data.rrhs, ...data.paths.flat(), ...data.places.flat().filter(known)];
  const extreme = (axis, pick) => everything.reduce((most, place) => pick(most, place[axis]), everything[0][axis]);
  const [west, east, south, north] = [0, 1].flatMap((axis) => [extreme(axis, Math.min), extreme(axis, Math.max)]);
  const reach = Math.max(east - west, north - south, 2) / 2;
  const at = ([x, y]) => [x - (west + east) / 2, (south + north) / 2 - y].map((way) => Number((200 * way / reach).toFixed(1)));
  const line = (places) => places.filter(known).map(at).join(" ");
  map.setAttribute("viewBox", "-215 -212 430 424");
  for (const outline of data.outlines) add(map, "polygon", "", { points: line(outline), fill: "#f7f9fb", stroke: "#b6bfca" });
  const paths = add(map, "g", "", { fill: "none", "stroke-width": 2.2, "stroke-linecap": "round", opacity: 0.8 });
  (byId("path-colour").onchange = () => drawPaths(paths, at, reach))();
  byId("path-key").hidden = !data.paths.length;
  const moving = add(map, "g", "");
  const masts = data.rrhs.map(at);
  const taken = masts.map(([x, y]) => [x - 5, y - 6, 10]);
  const labelMast = labeller(map, taken);
  masts.forEach(([x, y], rrh) => {
    if ((data.azimuths[rrh] ?? null) === null) return;
    const sector = { d: "M0,0l-5,-15h10z", transform: `translate(${x} ${y}) rotate(${data.azimuths[rrh]})` };
    add(add(map, "path", "", { ...sector, fill: colourOf(rrh), stroke: "#1b2430", "stroke-width": 0.6 }), "title", `RRH ${rrh}`);
  });
  masts.forEach(([x, y], rrh) => {
    const here = masts.flatMap((mast, other) => (mast[0] === x && mast[1] === y ? [other] : []));
    if (here[0] !== rrh) return;  // a site's sectors share one mark
    const mark = (data.azimuths[rrh] ?? null) === null ? `M${x},${y - 8}l7,13h-14z` : `M${x - 3},${y - 3}h6v6h-6z`;
    add(map, "path", "", { d: mark, fill: here.length > 1 ? "#1b2430" : colourOf(rrh), stroke: "#fff" });
    labelMast(here.length > 1 ? `${rrh}-${here.at(-1)}` : `RRH ${rrh}`, x, y, { "font-weight": 700 });
  });
  byId("map-hint").textContent = `The map is ${si(reach / 5, "m")} wide. A grey line joins each user to its serving RRH. ` +
    `Black lines show who sends to whom on the chosen ${data.unit === "PRB" ? "PRB" : "subcarrier"}.`;
  return (sample, chosen) => {
    const places = data.places[sample];
    const link = (user, rrh, style) => add(moving, "polyline", "", { points: line([places[user], data.rrhs[rrh]]), ...style });
    moving.replaceChildren();
    data.serving[sample].forEach((rrh, user) => rrh >= 0 && link(user, rrh, { stroke: "#d3d9e0" }));
    for (const layer of layersOn(sample, chosen)) {
      for (const [rrh, percent] of layer.carriers) link(layer.user, rrh, { stroke: "#1b2430", "stroke-width": 0.2 + percent / 100 });
    }
    const present = places.flatMap((place, user) => (known(place) ? [[user, ...at(place)]] : []));
    const isCrowded = present.length > MOST_LABELS;
    for (const [user, cx, cy] of present) {
      const fill = data.serving[sample][user] < 0 ? "#566273" : colourOf(data.serving[sample][user]);
      add(add(moving, "circle", "", { cx, cy, r: isCrowded ? 2.5 : 3.8, fill, stroke: "#1b2430", "stroke-width": 0.7 }), "title", data.ids[user]);
    }
    const label = labeller(moving, [...taken, ...present.map(([, x, y]) => [x - 3, y - 5, 6])]);
    for (const [user, x, y] of isCrowded ? [] : present) label(labelOf(user), x, y);
  };
}
