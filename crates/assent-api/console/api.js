// Calls to the API. Paths are relative, so the console also works under a proxy's path prefix.

const TOKEN = "assent.token";
const PATIENCE_MS = 30_000;
const STATUS_PATIENCE_MS = 4000;

export const token = {
  get: () => sessionStorage.getItem(TOKEN),
  set: (secret) => sessionStorage.setItem(TOKEN, secret),
  forget: () => sessionStorage.removeItem(TOKEN),
};

async function call(path, options) {
  const headers = token.get() ? { Authorization: `Bearer ${token.get()}` } : {};
  const response = await fetch(`v1/${path}`, { headers, ...options }).catch(() => {
    throw new Error("Assent does not answer");
  });
  if (response.ok) return response;
  const problem = await response.json().catch(() => ({ detail: `the answer was ${response.status}` }));
  throw Object.assign(new Error(problem.detail), { code: problem.code });
}

const inTime = (patience = PATIENCE_MS) => ({ signal: AbortSignal.timeout(patience) });

export const get = async (path) => (await call(path, inTime())).json();

/** It gives up soon, so that a server which has frozen does not go on looking well. */
export const getStatus = async () => (await call("status", inTime(STATUS_PATIENCE_MS))).json();

export const send = async (method, path, body) =>
  (
    await call(path, {
      method,
      body: JSON.stringify(body),
      ...inTime(method === "PUT" ? 10 * PATIENCE_MS : PATIENCE_MS),
    })
  ).json();

export const post = (path, body) => send("POST", path, body);

/** Saves an answer as a file. A plain link could not carry the token. */
export async function save(path, name) {
  const link = document.createElement("a");
  link.href = URL.createObjectURL(await (await call(path)).blob());
  link.download = name;
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), PATIENCE_MS);
}
