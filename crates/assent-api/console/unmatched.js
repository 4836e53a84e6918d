// The withdrawals and refusals that reach nobody.

import { get } from "./api.js";
import { empty, h, heading, pager, table } from "./dom.js";
import { capital, count, moment, named } from "./words.js";

export const unmatched = {
  title: "Unmatched noes",
  under: "people",
  // Each answer reads the whole view.
  pace: () => 30_000,
  async load({ query }) {
    const { total, unmatched, next } = await get(`unmatched?${query}`);
    const top = heading(
      "Noes that reach nobody",
      "Send each again under the name, the policy or the purpose that was meant.",
    );
    if (!total) return [top, empty("There are none", "Every withdrawal and refusal has reached somebody.")];
    const row = (no) =>
      h(
        "tr",
        { "data-key": no.position },
        h("td", named(no.subject)),
        h("td", capital(no.status.toLowerCase())),
        h("td", h("bdi", [no.purpose ?? "everything", no.policy].filter(Boolean).join(" under "))),
        h("td", moment(no.registered_on)),
        h("td", capital(no.because)),
      );
    return [
      top,
      h(
        "section.card",
        h("header", h("h2", `${count(total)} in all`)),
        table(["Subject", "Status", "From", "Made", "Why"], unmatched.map(row)),
      ),
      pager("unmatched", query, next),
    ];
  },
};
