import Stripe from 'stripe';

/**
 * The SDK's notification for a message. Its fetches are answered from the message.
 * @param {string} body
 */
function notificationOf(body) {
  const object = JSON.stringify(JSON.parse(body).hydration.related_object.object);
  /** @type {typeof fetch} */
  const answer = async (url) => new Response(`${url}`.includes('/core/events/') ? body : object);
  const stripe = new Stripe('sk_unused', { httpClient: Stripe.createFetchHttpClient(answer) });
  return stripe.parseEventNotificationWithoutVerification(body);
}

/** @param {string} body */
export async function handle(body) {
  const notification = notificationOf(body);
  if (notification.type === 'v1.invoice.paid') {
    const invoice = await notification.fetchRelatedObject(); // a Stripe.Invoice
    return invoice.lines.data.map((line) => line.amount);
  }
}
