// A consent form beside the dataset that it changes. The rows are read back from the dataset's topic.

import { get, post } from "./api.js";
import { share } from "./datasets.js";
import { badge, empty, h, heading, table } from "./dom.js";
import { personLink, reason, stateBadge } from "./words.js";

const FAREWELL_MS = 2500;
const EAGER_MS = 4000;

/** Ticks that Kafka has yet to acknowledge, by person. */
const unsent = new Map();
/** Every row on show by its IRI, with when it came and, once it is gone from the topic, when it went. */
const shown = new Map();
/** The last choice, and how it went. */
let last = null;
/** When the rows on show were asked for. A slow earlier answer must not bring a row back. */
let lastRead = 0;
/** The dataset on show, which stays so for as long as it is live. */
let chosen;

const isRecent = () => last && performance.now() - last.began < EAGER_MS;

export const demo = {
  title: "Try it",
  pace: () => (isRecent() ? 100 : 1000),
  async load(context) {
    const lead = "Every tick is a consent event on Kafka. The table beside it is read back from the dataset's topic.";
    const top = heading("Untick a box, and watch the row go", lead);
    const { datasets } = await get("datasets");
    const all = datasets.filter(({ state, purpose }) => purpose && !["FAILED", "CANCELLED"].includes(state));
    const live = all.find(({ dataset }) => dataset === chosen) ?? all[0];
    if (live?.dataset !== chosen) {
      [chosen, last] = [live?.dataset, null];
      shown.clear();
    }
    if (!live) return [top, empty("Waiting for a dataset", "The form appears as soon as one is live.")];

    const { policy, purpose } = live;
    // A demo that was started anew never reaches a position of the one before.
    const after = isRecent() ? last.position : undefined;
    const question = { policy, purpose, subjects: context.status.demo.people, after };
    const pending = new Map(unsent);
    const asked = performance.now();
    const [{ decisions }, rows] = await Promise.all([post("check", question), readRows(live.dataset)]);
    const dataset = await get(`datasets/${live.dataset}`);
    if (rows && asked > lastRead) {
      lastRead = asked;
      track(rows, dataset.structure?.person);
    }
    const choices = decisions.map((decision) => choice(decision, pending, live, context));
    return [top, h("div.demo", form(live, choices), topic(dataset)), journey(dataset)];
  },
};

/** Null while the dataset is between two states. */
async function readRows(name) {
  try {
    const document = await get(`datasets/${name}/content?format=jsonld`);
    return document["@graph"].filter((node) => node["@type"] === "Observation");
  } catch (error) {
    if (error.code === "dataset_not_ready") return null;
    throw error;
  }
}

function track(rows, personKey) {
  const now = performance.now();
  const present = new Set(rows.map((row) => row["@id"]));
  const noteChange = (added, row) => {
    const person = String(row[personKey]);
    if (last?.given === added && (person === last.subject || person.endsWith(`/${last.subject}`))) last.seen ??= now;
  };
  for (const row of rows) {
    const known = shown.get(row["@id"]);
    const isNew = !known || known.went;
    if (isNew) noteChange(true, row);
    shown.set(row["@id"], { row, came: isNew ? last && now : known.came });
  }
  for (const [id, entry] of shown) {
    if (present.has(id)) continue;
    if (!entry.went) noteChange(false, entry.row);
    entry.went ??= now;
    if (now - entry.went > FAREWELL_MS) shown.delete(id);
  }
}

function choice({ subject, allowed, reason: why }, pending, { policy, purpose }, { act }) {
  const record = async (given) => {
    const attempt = { subject, given, began: performance.now() };
    last = attempt;
    unsent.set(subject, given);
    const event = { subject, status: given ? "GIVEN" : "WITHDRAWN", policy, purpose, source: "console" };
    try {
      const { position } = await post("consents", event);
      Object.assign(attempt, { position, acknowledged: performance.now() });
    } catch (error) {
      if (last === attempt) last = null;
      throw new Error(`the choice may not be recorded: ${error.message}`);
    } finally {
      unsent.delete(subject);
    }
  };
  const checked = unsent.get(subject) ?? pending.get(subject) ?? allowed;
  const onchange = ({ target }) => act(() => record(target.checked));
  return h(
    "li",
    { "data-key": subject },
    h("label", h("input", { type: "checkbox", checked, onchange }), h("span", "Customer ", h("bdi", subject))),
    h("a", { href: personLink(subject), title: "See this person's timeline" }, badge(...reason(why))),
  );
}

function form({ policy, policy_version, purpose }, choices) {
  const terms = `policy ${policy} ${policy_version ?? ""} · purpose ${purpose}`;
  return h(
    "section.card",
    h("header", h("div", h("h2", "Who agrees?"), h("code.muted", terms))),
    h("ul.choices", choices),
  );
}

function topic(dataset) {
  const keys = dataset.structure?.components.map((component) => component.key) ?? [];
  const now = performance.now();
  const line = ([id, { row, came, went }]) => {
    const look = went ? "went" : came && now - came < FAREWELL_MS ? "came" : "";
    const cell = (key) => h("td", String(row[key]?.["@value"] ?? row[key] ?? ""));
    return h(`tr.${look}`, { "data-key": id }, keys.map(cell));
  };
  const rows = [...shown].sort(([a], [b]) => a.localeCompare(b, "en", { numeric: true }));
  return h(
    "section.card.live",
    h("header", h("div", h("h2", "The live dataset"), h("code.muted", dataset.topic)), stateBadge(dataset.state)),
    table(keys, rows.map(line)),
    h("div.body", share(dataset)),
  );
}

/** The last choice on its way, with times as this page saw them. */
function journey(dataset) {
  const after = (time) => `${Math.round(time - last.began)} ms after the click`;
  const step = (done, title, detail) => h(`li.${done ? "done" : ""}`, h("b", title), h("span.muted", detail));
  return h(
    "ol.card.journey",
    { "aria-live": "polite" },
    last?.position
      ? step(true, last.given ? "Consent given" : "Consent withdrawn", ["by customer ", h("bdi", last.subject)])
      : step(false, "A person chooses", "tick or untick any box"),
    step(
      last?.position,
      "Kafka has the event",
      last?.position ? `acknowledged ${after(last.acknowledged)}` : "in the log of record",
    ),
    last?.position && last.seen
      ? step(true, last.given ? "The row is published" : "The row is taken back", `read back ${after(last.seen)}`)
      : step(false, "The dataset follows", `in ${dataset.topic}`),
  );
}
