// The peer's two ways to publish. Each resolves a message's promise at the broker's confirm.

import amqplib from "amqplib";
import kafkajs from "kafkajs";

/**
 * @typedef {{key: string, value: Buffer, headers: Record<string, string>}} Message
 * @typedef {(message: Message) => Promise<void>} Publish
 */

/**
 * Whatever arrives while one batch is on its way goes in the next.
 * @param {string} address
 * @param {string} topic
 * @returns {Promise<Publish>}
 */
export async function kafka(address, topic) {
  const client = new kafkajs.Kafka({ brokers: address.split(","), logLevel: kafkajs.logLevel.ERROR });
  const producer = client.producer({ createPartitioner: kafkajs.Partitioners.DefaultPartitioner });
  await producer.connect();

  /** @type {{messages: Message[], sent: Promise<void>} | null} */
  let next = null;
  /** @type {Promise<unknown>} */
  let previous = Promise.resolve();
  return (message) => {
    if (!next) {
      /** @type {Message[]} */
      const messages = [];
      const sent = previous
        .then(() => new Promise(setImmediate))
        .then(async () => {
          next = null;
          await producer.send({ topic, messages, acks: -1 });
        });
      previous = sent.catch(() => {});
      next = { messages, sent };
    }
    next.messages.push(message);
    return next.sent;
  };
}

/**
 * @param {string} url
 * @param {string} exchange
 * @returns {Promise<Publish>}
 */
export async function rabbitmq(url, exchange) {
  const connection = await amqplib.connect(url, { noDelay: true });
  // The benchmark takes its relay away when a run ends. An earlier loss shows as a 503.
  connection.on("error", () => {});
  const channel = await connection.createConfirmChannel();
  return ({ value, headers }) =>
    new Promise((resolve, reject) => {
      const type = headers["stripe-event-type"];
      const options = {
        persistent: true,
        mandatory: true,
        messageId: headers["stripe-event-id"],
        contentType: headers["content-type"],
        type,
        headers,
      };
      channel.publish(exchange, type, value, options, (error) => (error ? reject(error) : resolve()));
    });
}
