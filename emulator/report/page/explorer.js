
// The slider, and the subcarrier that is chosen.
const moveUsers = drawMap();
let chosen = 0;
let cells = [];

function showChosen() {
  const sample = Number(byId("slider").value);
  cells.forEach((cell, n) => cell.classList.toggle("chosen", n === chosen));
  const title = `${data.unit} ${chosen}: ${data.ways[data.way[sample][chosen]]}`;
  byId("detail").textContent = [title, ...layersOn(sample, chosen).map(describe)].join("\n");
  moveUsers(sample, chosen);
}

function showSample() {
  const sample = Number(byId("slider").value);

  byId("subcarriers").replaceChildren();
  byId("failed").replaceChildren();
  cells = (data.isByRrh ? drawByRrh : drawBoxes)(byId("subcarriers"), sample);
  cells.forEach((cell, n) => {
    cell.onclick = cell.onmouseenter = cell.onfocus = () => { chosen = n; showChosen(); };
    for (const layer of layersOn(sample, n)) {
      if (layer.verdict !== DECODED) add(byId("failed"), "li", `${data.unit} ${n}. ${describe(layer)}`);

    }
  });
  const timeS = data.timeS[sample];
  const failed = byId("failed").children.length;
  const when = Math.abs(timeS) < 1 ? si(timeS, "s") : `${timeS} s`;
  byId("when").textContent = `TTI ${data.tti[sample]} at ${when}, ${si(data.powerW[sample], "W")} (sample ${sample + 1} of ${data.tti.length})`;
  byId("failed-title").textContent = failed ? `Layers that were not decoded: ${failed}` : "Every layer was decoded";
  showChosen();
}

drawGridLegend();
byId("slider").max = data.tti.length - 1;
byId("slider").value = Math.floor(data.tti.length / 2);
byId("slider").oninput = showSample;
showSample();
