// Calls to the service, with the API key if it asks for one.

export class Problem extends Error {
  constructor(fields) {
    super(fields.detail);
    this.code = fields.code;
    this.node = fields.node;
    this.suggestions = fields.suggestions ?? [];
  }
}

// Session storage outlives a reload but not the tab. A browser may forbid it.
let key = "";
try {
  key = sessionStorage.getItem("hopsketch-key") ?? "";
} catch {}

export function setKey(text) {
  key = text;
  try {
    sessionStorage.setItem("hopsketch-key", text);
  } catch {}
}

export const hasKey = () => key !== "";

// A list becomes a repeated parameter, and one without a value is left out.
export const query = (parameters) =>
  new URLSearchParams(Object.entries(parameters).flatMap(([name, value]) => [value ?? []].flat().map((one) => [name, one])));

function address(route, parameters) {
  const url = new URL(route, location.href);
  url.search = query(parameters);
  return url;
}

// JavaScript would round a long number among an edge's values, such as an ID. It is only shown, so text will do.
function withAllDigits(name, value, context) {
  const isRounded = typeof value === "number" && Math.abs(value) > Number.MAX_SAFE_INTEGER && /^-?\d+$/.test(context?.source);
  return isRounded && name !== "count" ? context.source : value;
}

export async function get(route, parameters = {}) {
  const headers = key ? { Authorization: `Bearer ${key}` } : {};
  let reply;
  try {
    reply = await fetch(address(route, parameters), { headers, signal: AbortSignal.timeout(30000) });
  } catch {
    throw new Problem({ detail: "The service does not answer." });
  }
  const body = await reply.text().then((text) => JSON.parse(text, withAllDigits)).catch(() => null);
  if (reply.ok && body) return body;
  throw new Problem(body?.detail ? body : { detail: `The service replied with HTTP ${reply.status}.` });
}

// The same call for a shell. It names the key's variable, so that copying it never leaks the key.
export function curl(route, parameters) {
  const header = key ? '-H "Authorization: Bearer $HOPSKETCH_API_KEY" ' : "";
  return `curl ${header}'${address(route, parameters).href.replaceAll("'", "%27")}'`;
}
