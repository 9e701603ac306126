// The handler that thinbridge replaces, tuned: verify with Stripe's SDK, publish, and answer 200
// once the broker has confirmed. It stores nothing.
//
//   node server.mjs SECRET kafka|rabbitmq ADDRESS TARGET [--redact]
//
// It prints the port that it listens on.

import { createServer } from "node:http";
import Stripe from "stripe";
import { kafka, rabbitmq } from "./brokers.mjs";

const [secret, broker, address, target, option] = process.argv.slice(2);
const publish = await (broker === "kafka" ? kafka : rabbitmq)(address, target);
const { signature } = Stripe.webhooks;
if (!signature) throw new Error("this version of the SDK has no signature helper");

/**
 * Does what `redact` does with the README's path: no key that has `email` in it is left.
 * @param {unknown} value
 */
function redact(value) {
  if (typeof value !== "object" || value === null) return;
  if (Array.isArray(value)) {
    for (const item of value) redact(item);
    return;
  }
  const fields = /** @type {Record<string, unknown>} */ (value);
  for (const key in fields) {
    // `JSON.stringify` leaves it out, and `delete` would put the object into V8's slow mode.
    if (key.includes("email")) fields[key] = undefined;
    else redact(fields[key]);
  }
}

/**
 * @param {Buffer} body
 * @param {string | string[]} header
 * @returns {Promise<number>} the status to answer with
 */
async function receive(body, header) {
  let event;
  try {
    // The SDK's cheapest check: its event parsers also build objects that are not needed here.
    const text = body.toString();
    signature?.verifyHeader(text, header, secret, 300);
    event = JSON.parse(text);
  } catch {
    return 400;
  }
  const headers = {
    "stripe-event-id": event.id,
    "stripe-event-type": event.type,
    "stripe-livemode": String(event.livemode),
    "thinbridge-source": "main",
    "thinbridge-rule": "all",
    "content-type": "application/json",
  };
  const key = event.related_object?.id ?? event.data?.object?.id ?? event.id;
  let value = body;
  if (option === "--redact") {
    redact(event);
    value = Buffer.from(JSON.stringify(event));
  }
  return publish({ key, value, headers }).then(
    () => 200,
    () => 503,
  );
}

const server = createServer((request, response) => {
  /** @type {Buffer[]} */
  const chunks = [];
  request.on("data", (chunk) => chunks.push(chunk));
  request.on("end", async () => {
    const body = chunks.length === 1 ? chunks[0] : Buffer.concat(chunks);
    response.statusCode = await receive(body, request.headers["stripe-signature"] ?? "");
    response.end();
  });
});
server.keepAliveTimeout = 0;
server.listen(0, "127.0.0.1", () => {
  console.log(/** @type {import("node:net").AddressInfo} */ (server.address()).port);
});
