// Picks the page from the address, and keeps it current.

import { getStatus, token } from "./api.js";
import { datasets } from "./datasets.js";
import { demo } from "./demo.js";
import { badge, h, notice, show } from "./dom.js";
import { letters } from "./letters.js";
import { people } from "./people.js";
import { policies } from "./policies.js";
import { receipt } from "./receipt.js";
import { unmatched } from "./unmatched.js";
import { capital } from "./words.js";

// A page has a `title`, the milliseconds between refreshes as `pace()`, and `load(context)`, which gives its content.
// One that has no tab of its own is `under` another.
const PAGES = { demo, datasets, policies, people, "dead-letters": letters, receipt, unmatched };
const part = (id) => document.getElementById(id);

let timer;
let latest = 0;
let shownAddress;
let failedAction = null;

async function refresh() {
  clearTimeout(timer);
  const turn = ++latest;
  let status, page, content, trouble;
  try {
    status = await getStatus();
    const [asked, query] = location.hash.replace(/^#\/?/, "").split(/\?(.*)/);
    const names = Object.keys(PAGES).filter((name) => name !== "demo" || status.demo);
    const name = names.includes(asked) ? asked : names[0];
    page = status.scopes.includes("read") ? PAGES[name] : signIn;
    document.title = `${page.title} · Assent`;
    const tabs = names.filter((other) => !PAGES[other].under);
    show(part("nav"), page !== signIn && tabs.map((other) => tab(other, other === (page.under ?? name))));
    content = await whileAnswering(page.load({ status, query: new URLSearchParams(query), act, refresh }));
  } catch (error) {
    trouble = error.message;
    status = status && (await getStatus().catch(() => null));
  }
  if (turn !== latest) return;
  // After a failure nothing old stays on show: it might be a yes that no longer holds.
  if (shownAddress !== location.hash || trouble) show(part("page"));
  shownAddress = location.hash;
  show(part("page"), content);
  show(
    part("trouble"),
    [trouble, status?.trouble, failedAction].map((cause) => notice(cause && `${capital(cause)}.`, "bad")),
  );
  showFrame(status);
  timer = setTimeout(() => document.hidden || refresh(), trouble ? 1000 : page.pace());
}

/** A page may take long to load. It fails as soon as the server stops answering meanwhile. */
async function whileAnswering(loading) {
  const pending = Symbol();
  const pause = () => new Promise((resolve) => setTimeout(resolve, 1000, pending));
  while ((await Promise.race([loading, pause()])) === pending) await getStatus();
  return loading;
}

/** Runs what a click asks for, and shows its failure until the next one. */
async function act(action) {
  failedAction = await action().then(
    () => null,
    (error) => error.message,
  );
  refresh();
}

const tab = (name, current) => h("a", { href: `#/${name}`, "aria-current": current && "page" }, PAGES[name].title);

function showFrame(status) {
  const unready = status?.trouble ? ["Not removing rows", "bad"] : ["View is stale", "warn"];
  const health = !status ? ["Unreachable", "bad"] : status.ready ? ["Caught up", "good"] : unready;
  const signOut = () => act(async () => token.forget());
  show(part("health"), badge(...health), token.get() && h("button.quiet", { onclick: signOut }, "Sign out"));
  show(
    part("footer"),
    status && [
      h("span", `Assent ${status.version}`),
      h("a", { href: "openapi.json" }, "OpenAPI"),
      h("a", { href: "metrics" }, "Metrics"),
    ],
  );
}

const signIn = {
  title: "Sign in",
  pace: () => 5000,
  load({ status }) {
    const onsubmit = (event) => {
      event.preventDefault();
      const secret = new FormData(event.target).get("token").trim();
      act(async () => token.set(secret));
    };
    const refusal = status.scopes.length ? "That token lacks the scope read." : "That token is not known.";
    const field = { name: "token", type: "password", required: true, pattern: "\\s*[!-~]+\\s*", autocomplete: "off" };
    return h(
      "form.card.alone",
      { onsubmit },
      h("h1", "Sign in"),
      h("p.muted", "The console needs a token with the scope read or admin. It is kept until this tab is closed."),
      h("label", "Token", h("input", field)),
      h("button", "Sign in"),
      token.get() && notice(refusal, "bad"),
    );
  },
};

addEventListener("hashchange", () => act(async () => {}));
document.addEventListener("visibilitychange", () => document.hidden || refresh());
refresh();
