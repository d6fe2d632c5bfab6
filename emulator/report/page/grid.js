
// Who is on each subcarrier: a box for each, or with many layers a row for each RRH.
// For each way of sharing, a tint of Okabe and Ito's palette and a letter, so that colour is never the only cue.
const WAYS = [["#f3f5f7", ""], ["#dde2e8", "1"], ["#8fcdf0", "S"], ["#f0c05a", "T"], ["#66c5ab", "R"], ["#e0aeca", "M"]];

// Both return one element per subcarrier.
function drawBoxes(grid, sample) {
  const letters = Math.max(3, ...data.ids.map((_, user) => labelOf(user).length)) + (data.unit === "PRB" ? 3 : 2) + String(data.rrhs.length - 1).length;
  grid.style.gridTemplateColumns = `repeat(auto-fill, minmax(${6.4 * letters + 10}px, 1fr))`;
  return data.way[sample].map((way, n) => {
    const box = add(grid, "button", "", { class: "subcarrier", "aria-label": `${data.unit} ${n}` });
    add(add(box, "span", String(n), { style: `background: ${WAYS[way][0]}` }), "b", WAYS[way][1]);
    for (const layer of layersOn(sample, n)) {
      add(add(box, "span", labelOf(layer.user), { class: layer.verdict === DECODED ? "" : "failed" }), "i", `${layer.attempt > 0 ? "\u21bb" : ""}r${layer.rrh}`);
    }
    return box;
  });
}

function drawByRrh(grid, sample) {
  const [subcarriers, rrhs] = [data.way[sample].length, data.rrhs.length];
  const [width, height] = [560 / subcarriers, Math.min(36, 380 / rrhs)];
  const chart = add(grid, "svg", "", { viewBox: `-44 0 608 ${rrhs * height + 30}`, role: "img", "aria-label": "Users by RRH and subcarrier" });
  grid.style.display = "block";
  for (let rrh = 0; rrh < rrhs; rrh += Math.ceil(11 / height)) {
    add(chart, "text", `RRH ${rrh}`, { x: -4, y: (rrh + 0.5) * height + 3, "text-anchor": "end", class: "label" });
  }
  for (let n = 0; n < subcarriers; n += Math.ceil(subcarriers / 8)) {
    add(chart, "text", String(n), { x: (n + 0.5) * width, y: rrhs * height + 12, "text-anchor": "middle", class: "label" });
  }
  add(chart, "text", data.unit, { x: 280, y: rrhs * height + 26, "text-anchor": "middle", class: "label" });
  return data.way[sample].map((_, n) => {
    const column = add(chart, "g", "", { class: "column", tabindex: 0, "aria-label": `${data.unit} ${n}` });
    const layers = layersOn(sample, n).flatMap((layer) => layer.carriers.map(([rrh]) => ({ ...layer, rrh })));
    for (const layer of layers) {
      const sharers = layers.filter((other) => other.rrh === layer.rrh);
      const part = (height - 1.5) / sharers.length;
      const [x, y] = [n * width, layer.rrh * height + sharers.indexOf(layer) * part];
      add(column, "rect", "", { x, y, width: width * 0.94, height: part * 0.94, fill: colourOf(layer.user) });
      if (layer.verdict !== DECODED) add(column, "rect", "", { x, y: y + part * 0.35, width, height: part * 0.25, fill: "#000" });
    }
    add(column, "rect", "", { x: n * width, y: 0, width, height: rrhs * height, class: "frame" });
    return column;
  });
}

function drawGridLegend() {
  const ways = data.ways.map((words, way) => [WAYS[way][1], `background: ${WAYS[way][0]}`, words]).slice(1);
  const keys = data.isByRrh
    ? [["", "", "Each colour is a user, and a split cell holds users superposed on one RRH." + (data.carriers ? " A precoded layer shows on each RRH that carries it." : "")], ["\u25ac", "", "not decoded"]]
    : [["", "", `Each box is one ${data.unit === "PRB" ? "PRB" : "subcarrier"}: its number on top, and then a line per user.`], ...ways, ["7", "background: #1b2430; color: #fff", "user 7, not decoded"], ["r2", "font-weight: 400", "from RRH 2"]];
  if (data.unit === "PRB" && !data.isByRrh) keys.push(["\u21bb", "font-weight: 400", "a retransmission"]);
  for (const [letter, style, words] of keys) {
    const key = add(byId("legend"), "span", "");
    if (letter) add(key, "b", letter, { style });
    key.append(words);
  }
}
