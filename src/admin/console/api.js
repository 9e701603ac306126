// Requests to the admin API, and the token that they carry.

const TOKEN = 'thinbridge.token';
const PATIENCE_MS = 60_000;
const WITHDRAWN = 'The gateway no longer accepts your token. It has been removed from the config, or changed.';

/** Fires `refused` when the API wants a token that this tab lacks. */
export const access = new EventTarget();

export class ApiError extends Error {
  /**
   * @param {number} status 0 if the gateway itself did not answer.
   * @param {string} message
   */
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

export function hasToken() {
  return sessionStorage.getItem(TOKEN) !== null;
}

/** @param {string} token Kept for this tab if the gateway takes it. */
export async function signIn(token) {
  // A header cannot carry anything else, and the browser would report a network failure.
  if (!/^[ -~]+$/.test(token)) throw new ApiError(401, 'a token is plain ASCII');
  await send('status', {}, token);
  sessionStorage.setItem(TOKEN, token);
}

/** @param {string} [why] To tell whoever has not asked for it. */
export function signOut(why) {
  sessionStorage.removeItem(TOKEN);
  access.dispatchEvent(new CustomEvent('refused', { detail: why }));
}

/**
 * Gives the reply as text, since parsing would round a payload's large numbers.
 * @param {string} path
 * @param {AbortSignal} signal
 */
export function get(path, signal) {
  return request(path, { signal });
}

/**
 * @param {string} path
 * @param {object} body
 */
export function post(path, body) {
  return request(path, { method: 'POST', body: JSON.stringify(body) });
}

/**
 * @param {string} path
 * @param {RequestInit} options
 */
async function request(path, options) {
  try {
    return await send(path, options, sessionStorage.getItem(TOKEN));
  } catch (error) {
    if (error instanceof ApiError && error.status === 401) signOut(hasToken() ? WITHDRAWN : undefined);
    throw error;
  }
}

/**
 * @param {string} path
 * @param {RequestInit} options
 * @param {string | null} token
 */
async function send(path, options, token) {
  const headers = new Headers();
  if (token) headers.set('authorization', `Bearer ${token}`);
  if (options.body) headers.set('content-type', 'application/json');
  const timeout = AbortSignal.timeout(PATIENCE_MS);
  const signal = options.signal ? AbortSignal.any([options.signal, timeout]) : timeout;

  let response, text;
  try {
    // Relative, so that the console also works under a proxy's path prefix.
    response = await fetch(`api/v1/${path}`, { ...options, headers, signal });
    text = await response.text();
  } catch {
    throw new ApiError(0, timeout.aborted ? 'no answer came in a minute' : 'the connection failed');
  }
  if (!response.headers.get('content-type')?.startsWith('application/json')) {
    throw new ApiError(0, `something other than the gateway answered ${response.status}`);
  }
  if (!response.ok) throw new ApiError(response.status, JSON.parse(text).error ?? text);
  return text;
}
