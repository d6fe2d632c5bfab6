// A delay-aware scheduler that answers with one weight for each user. The emulator does the rest.
//
//   npm install --prefix tools/schedulers/node
//   nomaran run mixed --scheduler-command "node tools/schedulers/node/weights.js"
import { decode, encode } from "@msgpack/msgpack";
import { Reply } from "zeromq";

const wants = ["head_of_line_s", "delay_budget_s", "mean_sent_bps"];

function userWeights(request) {
  // Copy the bytes: inside a message they need not be aligned.
  const [waits, budgets, means] = wants.map((name) => new Float64Array(Uint8Array.from(request[name]).buffer));
  return Array.from(means, (mean, user) => (1 + 10 * (waits[user] / budgets[user])) / mean);
}

const answers = {
  hello: () => ({ type: "hello", version: 1, name: "node-delay-aware", wants }),
  tti: (request) => ({ type: "allocation", tti: request.tti, user_weights: userWeights(request) }),
  goodbye: () => ({ type: "goodbye" }),
};

const socket = new Reply();
await socket.bind(process.argv[2] ?? process.env.NOMARAN_ENDPOINT ?? "tcp://127.0.0.1:5555");
for await (const [bytes] of socket) {
  const message = decode(bytes);
  await socket.send(encode(answers[message.type](message)));
}
