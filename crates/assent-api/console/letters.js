// The records that could not be read, and what to do about each.

import { get } from "./api.js";
import { badge, empty, fact, h, heading, notice } from "./dom.js";
import { capital, count, moment } from "./words.js";

export const letters = {
  title: "Dead letters",
  pace: () => 5000,
  async load() {
    const { open, dead_letters } = await get("dead-letters");
    const lead = "An unreadable event may have been a withdrawal, so whoever it names is held out of every dataset.";
    return [
      heading("Dead letters", lead),
      open > dead_letters.length && notice(`These are the oldest ${dead_letters.length} of ${count(open)}.`, "warn"),
      open ? h("div.stack", dead_letters.map(card)) : empty("None are open", "Every record was read or dealt with."),
    ];
  },
};

function card({ id, arrived, cause, holds, key, value, truncated }) {
  return h("article.card", { "data-key": id },
    h("header", h("div", h("h2", capital(cause)), h("code.muted", id)), holds && badge("Holds a person", "violet")),
    h("div.body",
      h("pre", value, truncated && " …"),
      h("dl.facts", fact("Arrived", moment(arrived)), fact("Key", h("bdi", key ?? "none")))),
    h("footer", h("span.muted", "Correct or dismiss it with ", h("code", "assent dead-letters"))));
}
