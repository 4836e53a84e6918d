// Requesting and cancelling a dataset.

import { get, send } from "./api.js";
import { stepButton } from "./dialog.js";
import { field, h, notice } from "./dom.js";
import { capital, count, plural, reason } from "./words.js";

const FORMATS = ["jsonld", "ntriples", "avro", "connect-json", "connect-avro"];

const put = ({ name, ...fields }, query = "") =>
  send(
    "PUT",
    `datasets/${encodeURIComponent(name.trim())}${query}`,
    Object.fromEntries(Object.entries(fields).filter(([, value]) => value.trim())),
  );

export const request = () =>
  stepButton("Request a dataset…", {
    title: "Request a dataset",
    fields: [
      field("Name", "name", { required: true }),
      h(
        "label",
        "Structure definition, in Turtle",
        h("textarea", { name: "dsd", rows: 10, required: true, spellcheck: "false" }),
      ),
      field("Source", "source", { placeholder: "by default, the definition's table name" }),
      h(
        "label",
        "Format",
        h(
          "select",
          { name: "format" },
          FORMATS.map((format) => h("option", format)),
        ),
      ),
    ],
    async effect(values) {
      const [preview, { datasets }] = await Promise.all([put(values, "?dry_run"), get("datasets")]);
      const { person, rows, rows_in, left_out, withheld, warning } = preview;
      const present = datasets.find(({ dataset, state }) => dataset === values.name.trim() && state !== "CANCELLED");
      return [
        notice(
          present &&
            `It replaces the dataset of that name, which holds ${plural(present.observations, "observation")}.`,
          "warn",
        ),
        notice(warning && capital(warning), "warn"),
        h(
          "ul.effects",
          h("li", `The person of a row is ${person.replaceAll("`", "")}`),
          h("li", `Rows that are published: ${count(rows_in)} of ${count(rows)}`),
          Object.entries(left_out).map(([why, number]) => h("li", `Left out: ${count(number)} (${reason(why)[0]})`)),
          Object.entries(withheld).map(([column, number]) => h("li", `Without ${column}: ${count(number)}`)),
        ),
      ];
    },
    confirm: "Publish",
    run: put,
    done: "The request is sent.",
  });

export const cancel = (name) =>
  stepButton("Cancel…", {
    title: `Cancel ${name}`,
    async effect() {
      const { observations, topic } = await get(`datasets/${name}`);
      return h(
        "p",
        `${plural(observations, "observation")} will be taken back from `,
        h("code", topic),
        ", and its consumers will delete them.",
      );
    },
    confirm: "Take every row back",
    run: () => send("DELETE", `datasets/${name}`),
    done: "The cancellation is sent.",
  });
