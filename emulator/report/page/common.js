"use strict";
// Users' text reaches the page through textContent alone.
const data = JSON.parse(document.getElementById("data").textContent);
const byId = (id) => document.getElementById(id);
const DECODED = 1;
// Names are shown whole. If any is too long for that, every user goes by its number in the table.
const longestId = Math.max(...data.ids.map((id) => id.length));
const hasShortIds = longestId <= 12;
const labelOf = (user) => (hasShortIds ? data.ids[user] : `#${user}`);
// Okabe and Ito's palette, and beyond it hues that lie far from their neighbours.
const PALETTE = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"];
const colourOf = (number) => PALETTE[number] ?? `hsl(${(number * 137.5) % 360} 60% ${number % 2 ? 42 : 58}%)`;

function add(parent, tag, text, attributes = {}) {
  const element = document.createElementNS(tag === "svg" ? "http://www.w3.org/2000/svg" : parent.namespaceURI, tag);
  element.textContent = text;
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  return parent.appendChild(element);
}

function si(value, unit) {
  const step = value > 0 ? Math.max(-4, Math.min(3, Math.floor(Math.log10(value) / 3))) : 0;
  return `${Number((value / 1000 ** step).toPrecision(3))} ${["p", "n", "µ", "m", "", "k", "M", "G"][step + 4]}${unit}`;
}

function layersOn(sample, subcarrier) {
  return data.layers[sample][subcarrier].map(([user, rrh, power, rate, sinr, cancels, cancelled, verdict, firstPrb, mcs, attempt], index) => ({
    carriers: data.carriers?.[sample][subcarrier][index] ?? [[rrh, 100]],  // [RRH, percent of the power]
    user, rrh, powerW: 10 ** (power / 1000), rateBps: rate * 1e3, sinrDb: sinr / 10, cancels, cancelled, verdict, firstPrb, mcs, attempt,
  }));
}

function describe(layer) {
  const sic = layer.cancels ? (layer.cancelled ? `, cancels ${layer.cancels > 1 ? `${layer.cancels} layers` : "a layer"}` : ", fails to cancel") : "";
  const heard = layer.verdict ? `${sic}, SINR ${layer.sinrDb} dB` : "";
  const block = layer.mcs >= 0 ? `, MCS ${layer.mcs}, attempt ${layer.attempt + 1} of the block from PRB ${layer.firstPrb}` : "";
  const from = layer.carriers.length > 1
    ? `RRHs ${layer.carriers.map(([rrh, percent]) => `${rrh} (${percent} %)`).join(", ")}`
    : `RRH ${layer.carriers[0][0]}`;
  return `User ${data.ids[layer.user]} from ${from}: ${si(layer.powerW, "W")}, ` +
    `${si(layer.rateBps, "bit/s")}${block}${heard}: ${data.verdicts[layer.verdict]}`;
}
