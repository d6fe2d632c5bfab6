// An example scheduler that needs only docs/reference/scheduler-protocol.md: users take turns to pick a subcarrier.
//
//   npm install --prefix tools/schedulers/node
//   nomaran run --scheduler-command "node tools/schedulers/node/scheduler.js"
import { decode, encode } from "@msgpack/msgpack";
import { Reply } from "zeromq";

// Copy the bytes: inside a message they need not be aligned.
const floats = (bytes) => new Float64Array(Uint8Array.from(bytes).buffer);

function schedule(cell, request) {
  const gains = floats(request.gains);
  const demands = floats(request.rates_bps);
  const widthHz = cell.bandwidth_hz / cell.subcarriers;
  const picks = new Map(); // subcarrier -> { user, rrh, gain }
  const counts = new Array(cell.users).fill(0);

  const waiting = [...demands.keys()].filter((user) => demands[user] > 0);
  for (let turn = 0; waiting.length && turn < cell.subcarriers; turn++) {
    const user = waiting[(turn + request.tti) % waiting.length];
    let best = { gain: 0 };
    for (let subcarrier = 0; subcarrier < cell.subcarriers; subcarrier++) {
      for (let rrh = 0; rrh < cell.rrhs && !picks.has(subcarrier); rrh++) {
        const gain = gains[(user * cell.subcarriers + subcarrier) * cell.rrhs + rrh];
        if (gain > best.gain) best = { subcarrier, user, rrh, gain };
      }
    }
    if (best.gain > 0) {
      picks.set(best.subcarrier, best);
      counts[user]++;
    }
  }

  const answer = { type: "allocation", tti: request.tti, user: [], rrh: [], power_w: [], rate_bps: [], cancels: [] };
  for (let subcarrier = 0; subcarrier < cell.subcarriers; subcarrier++) {
    const pick = picks.get(subcarrier);
    const mostBps = Math.min(cell.max_efficiency_bps_hz, 40) * widthHz; // a full buffer asks for more than any link holds
    const rate = pick ? Math.min(demands[pick.user] / counts[pick.user], mostBps) : 0;
    const snr = 10 ** (cell.snr_gap_db / 10) * (2 ** (rate / widthHz) - 1);
    answer.user.push([pick ? pick.user : -1]);
    answer.rrh.push([pick ? pick.rrh : -1]);
    answer.power_w.push([pick ? (snr * cell.noise_psd_w_hz * widthHz) / pick.gain : 0]);
    answer.rate_bps.push([rate]);
    answer.cancels.push([false]);
  }
  return answer;
}

const socket = new Reply();
await socket.bind(process.argv[2] ?? process.env.NOMARAN_ENDPOINT ?? "tcp://127.0.0.1:5555");
let cell;
for await (const [bytes] of socket) {
  let answer = { type: "goodbye" };
  try {
    const message = decode(bytes);
    if (message.type === "hello") {
      cell = message.cell;
      answer = { type: "hello", version: 1, name: "node-round-robin" };
    } else if (message.type === "tti") {
      answer = schedule(cell, message);
    }
  } catch (error) {
    answer = { type: "error", message: String(error) };
  }
  await socket.send(encode(answer));
}
