// The three ways to close dead letters.

import { post } from "./api.js";
import { listed, stepButton } from "./dialog.js";
import { h } from "./dom.js";
import { plural } from "./words.js";

const DONE = "The outcome is in the log. The list follows in a moment.";

/** `body(values)` is the request, and `describe` says what its dry run has found. */
const step = (label, { title, confirm, fields, body, describe }) =>
  stepButton(label, {
    title,
    fields,
    confirm,
    effect: async (values) => h("ul.effects", describe(await post("dead-letters?dry_run", body(values)))),
    run: (values) => post("dead-letters", body(values)),
    done: DONE,
  });

const ids = (letters) => letters.map(({ id }) => id);

export const dismissal = (label, letters) =>
  step(label, {
    title: `Dismiss ${plural(letters.length, "dead letter")}`,
    confirm: "Dismiss",
    body: () => ({ action: "dismiss", ids: ids(letters) }),
    describe: ({ held, brought_back }) => [
      h("li", "Holds that end: ", listed(held, "none")),
      h(
        "li",
        "People whose earlier consent counts again, so that their rows come back: ",
        listed(brought_back, "none"),
      ),
    ],
  });

export function withdrawal(label, letters) {
  const holding = letters.filter(({ holds }) => holds);
  return (
    holding.length > 0 &&
    step(label, {
      title: `Count ${plural(holding.length, "dead letter")} as withdrawn`,
      confirm: "Withdraw",
      body: () => ({ action: "withdraw", ids: ids(holding) }),
      describe: ({ held }) => h("li", "People who withdraw from everything: ", listed(held)),
    })
  );
}

export const correction = ({ id, value }) =>
  step("Correct…", {
    title: `Correct ${id}`,
    confirm: "Correct",
    fields: [
      h(
        "label",
        "What it should have said, as JSON",
        h("textarea", { name: "events", rows: 8, spellcheck: "false" }, value),
      ),
    ],
    body: ({ events }) => ({ action: "correct", ids: [id], events: [JSON.parse(events)].flat() }),
    describe: ({ held, events, brought_back }) => [
      events.map((event) => h("li", "It will be recorded as ", h("code", JSON.stringify(event)))),
      h("li", "Holds that end: ", listed(held, "none")),
      h("li", "People whose earlier consent counts again, unless this takes it back: ", listed(brought_back, "none")),
    ],
  });
