// One person: what they may be used for, everything that they have said, and how far their noes have got.

import { get, save } from "./api.js";
import { badge, empty, field, h, heading, notice, searchForm } from "./dom.js";
import { personSteps } from "./person-steps.js";
import { timeline } from "./timeline.js";
import { delivery } from "./trace.js";
import { capital, crossing, moment, named, reason } from "./words.js";

const UNKNOWN =
  "Nobody is known by this name. That does not mean that the person is in no dataset: " +
  "look them up by the identifier that their consent was given under.";

/** The query whose datasets have been asked for. */
let searched = null;

export const people = {
  title: "People",
  pace: () => 3000,
  async load({ status, query, act }) {
    const lead = [
      "What a person may be used for, and the events that say so. ",
      h("a", { href: "#/unmatched" }, "Noes that reach nobody"),
    ];
    const top = [heading("People", lead), search(query)];
    if (!query.get("subject")?.trim()) {
      return [
        top,
        empty("Look somebody up", "Give the identifier that their consent events use, or an address in their rows."),
      ];
    }
    if (query.get("as_of")?.trim().toLowerCase() === "now") query.delete("as_of");
    const who = new URLSearchParams([...query].filter(([name]) => name !== "as_of"));
    const orError = (path) => get(path).catch((error) => error);
    // With the datasets, a no under one of their addresses counts too.
    const [explanation, trace] = await Promise.all([
      orError(`explain?${query}&datasets=true`),
      orError(`trace?${who}`),
    ]);
    if (explanation instanceof Error) return [top, notice(`${capital(explanation.message)}.`, "bad")];
    const { history, links = [], voided = [], address_of = [], as_of } = explanation;
    const isKnown = history.length + links.length + voided.length > 0;
    const copy = (label, format) =>
      h(
        "button.quiet",
        { onclick: () => act(() => save(`export-person?${who}&format=${format}`, `copy.${format}`)) },
        label,
      );
    const footer = [
      isKnown && whereabouts(explanation, `${query}`, act),
      isKnown &&
        h(
          "footer",
          { "data-key": "copy" },
          h("span.muted", "Their own copy"),
          copy("Page", "html"),
          copy("JSON", "json"),
        ),
      status.scopes.includes("record") &&
        h("footer", { "data-key": "steps" }, h("span.muted", "On their behalf"), personSteps(who, explanation)),
    ];
    return [
      top,
      query.has("as_of") && h("p.notice.warn", "This is not the present. It is what was valid at ", moment(as_of), "."),
      address_of.length > 0 &&
        h(
          "p.notice.info",
          "This address is in the rows of ",
          address_of.map((name, index) => [index > 0 && ", ", named(name)]),
          ".",
        ),
      !isKnown && !address_of.length && notice(UNKNOWN, "warn"),
      h("div.person", answers(explanation, query, footer), timeline(explanation)),
      !query.has("as_of") && delivery(trace),
    ];
  },
};

const search = (query) =>
  searchForm(
    "people",
    field("Subject", "subject", {
      value: query.get("subject"),
      required: true,
      placeholder: "an id, an e-mail address or an IRI",
    }),
    field("Also known as", "alias", { value: query.get("alias"), placeholder: "another spelling, if there is one" }),
    field("As of", "as_of", { value: query.get("as_of"), placeholder: "now, or a time like 2025-03-01" }),
    h("button", "Look up"),
  );

function whereabouts({ datasets }, query, act) {
  const onclick = () =>
    act(async () => {
      searched = query;
    });
  const text = searched === query ? `In ${datasets.join(", ") || "no dataset"} now` : "Which datasets hold them?";
  return h("footer", h("span.muted", text), h("button.quiet", { onclick }, "Search the topics"));
}

function answers({ subject, decisions, links = [], past_bound }, query, footer) {
  const answer = ({ policy, version_in_force, purpose, allowed, reason: why, ends, ...decision }) =>
    h(
      "li",
      h("b", purpose),
      badge(...reason(why)),
      h(
        "p.muted",
        policy,
        " ",
        version_in_force,
        ends && [allowed ? " · until " : " · ended ", moment(ends)],
        decision.through && [" · ", crossing(decision)],
      ),
    );
  return h(
    "section.card",
    h("header", h("h2", h("bdi", subject)), h("a", { href: `#/receipt?${query}` }, "Receipt")),
    decisions.length ? h("ul.answers", decisions.map(answer)) : h("p.body.muted", "No policy is in force."),
    past_bound &&
      h("p.body.muted", badge("Too many links", "warn"), " None is followed. `assent links` lists the cause."),
    links.map(link),
    footer,
  );
}

function link({ subject, identifier, until, passes_yeses }) {
  const crosses = passes_yeses ? badge("Yeses and noes cross", "good") : badge("Only noes cross", "plain");
  return h(
    "p.body.muted",
    crosses,
    " ",
    named(subject),
    " holds ",
    named(identifier),
    until && [" · ended ", moment(until)],
  );
}
