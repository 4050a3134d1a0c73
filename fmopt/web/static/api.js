// Talking to the server. A refusal becomes an Error that holds the server's own words.

const escaped = (path) => path.split("/").map(encodeURIComponent).join("/");

export const fileUrl = (path) => `/files/${escaped(path)}`;

/** Return the URL of an API route. Lists in `query` repeat their key; empty values are left out. */
export function route(parts, query = {}) {
  const pairs = Object.entries(query).flatMap(([key, value]) =>
    [value].flat().filter((one) => one != null && one !== "").map((one) => [key, one]));
  const search = pairs.length ? `?${new URLSearchParams(pairs)}` : "";
  return `/api/${parts.map(encodeURIComponent).join("/")}${search}`;
}

export async function request(url, options) {
  let response;
  try {
    response = await fetch(url, options);
  } catch {
    throw new Error("The server does not answer. Is fmopt serve still running?");
  }
  if (response.ok) return response;
  const refusal = await response.json().catch(() => null);
  throw new Error(refusal?.error ?? `The server failed (${response.status}); see its terminal.`);
}

export const get = async (...parts) => (await request(route(parts))).json();

export async function send(method, parts, body = {}) {
  const headers = { "Content-Type": "application/json" };
  const response = await request(route(parts), { method, headers, body: JSON.stringify(body) });
  return response.status === 204 ? null : response.json();
}

export const bytesOf = (base64) => Uint8Array.from(atob(base64), (letter) => letter.charCodeAt(0));
