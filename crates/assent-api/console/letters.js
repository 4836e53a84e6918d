// The records that could not be read, and who is held by them.

import { get } from "./api.js";
import { badge, empty, fact, field, h, heading, pager, searchForm } from "./dom.js";
import { correction, dismissal, withdrawal } from "./letter-steps.js";
import { capital, count, moment, named } from "./words.js";

const PAGE = 50;

export const letters = {
  title: "Dead letters",
  pace: () => 5000,
  async load({ status, query }) {
    const { open, matching, dead_letters, next } = await get(`dead-letters?limit=${PAGE}&${query}`);
    const top = heading(
      "Dead letters",
      "An unreadable event may have been a withdrawal, so whoever it names is held out of every dataset.",
    );
    if (!open) return [top, empty("None are open", "Every record was read or dealt with.")];
    const mayAct = status.scopes.includes("admin");
    return [
      top,
      filters(query),
      h(
        "p.pager",
        { "data-key": "count" },
        h(
          "span.muted",
          `${count(dead_letters.length)} shown of ${count(matching)} that match, and ${count(open)} open`,
        ),
        mayAct &&
          dead_letters.length > 1 && [
            withdrawal("Count these as withdrawals…", dead_letters),
            dismissal("Dismiss these…", dead_letters),
          ],
      ),
      h(
        "div.stack",
        dead_letters.map((letter) => card(letter, mayAct)),
      ),
      pager("dead-letters", query, next),
    ];
  },
};

function filters(query) {
  const option = ([value, label]) => h("option", { value, selected: value === (query.get("holds") ?? "") }, label);
  const text = (label, name, placeholder) => field(label, name, { value: query.get(name), placeholder });
  return searchForm(
    "dead-letters",
    text("Cause", "cause", "any part of it"),
    text("Arrived from", "arrived_from", "2025-03-01"),
    text("Arrived to", "arrived_to", "2025-03-31"),
    h(
      "label",
      "Who is held",
      h(
        "select",
        { name: "holds" },
        [
          ["", "Anybody or nobody"],
          ["true", "Somebody"],
          ["false", "Nobody"],
        ].map(option),
      ),
    ),
    h("button", "Filter"),
  );
}

function card(letter, mayAct) {
  const { id, arrived, cause, holds, people, key, value, truncated } = letter;
  return h(
    "article.card",
    { "data-key": id },
    h("header", h("div", h("h2", capital(cause)), h("code.muted", id)), holds && badge("Holds a person", "violet")),
    h(
      "div.body",
      h("pre", value, truncated && " …"),
      h(
        "dl.facts",
        fact("Arrived", moment(arrived)),
        fact("Key", h("bdi", key ?? "none")),
        people.length > 0 &&
          fact(
            "Held",
            people.map((name, index) => [index > 0 && ", ", named(name)]),
          ),
      ),
    ),
    mayAct
      ? h(
          "footer",
          h("span"),
          /^(consents|links)/.test(id) && correction(letter),
          withdrawal("Count as a withdrawal…", [letter]),
          dismissal("Dismiss…", [letter]),
        )
      : h("footer", h("span.muted", "Closing it needs the scope admin.")),
  );
}
