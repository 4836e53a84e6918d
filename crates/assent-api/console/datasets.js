// Each dataset with its state, size and freshness, and why rows were left out.

import { get, save } from "./api.js";
import { cancel, request } from "./dataset-steps.js";
import { empty, fact, h, heading, notice } from "./dom.js";
import { ago, capital, count, plural, reason, stateBadge } from "./words.js";

const FORMATS = { csv: "CSV", ttl: "Turtle", jsonld: "JSON-LD", nt: "N-Triples" };

export const datasets = {
  title: "Datasets",
  pace: () => 2000,
  async load(context) {
    const { datasets } = await get("datasets");
    const isOver = (dataset) => dataset.state === "CANCELLED";
    return [
      heading("Datasets", "Each is a Kafka topic that holds the rows of exactly those who consent right now."),
      context.status.scopes.includes("admin") && h("p.pager", request()),
      datasets.length
        ? h(
            "div.grid",
            datasets.sort((a, b) => isOver(a) - isOver(b)).map((dataset) => card(dataset, context)),
          )
        : empty("No dataset has been requested", "Ask for one with ", h("code", "assent request NAME --dsd FILE"), "."),
    ];
  },
};

function card(dataset, { status, act }) {
  const name = dataset.dataset;
  const isLive = !["FAILED", "CANCELLED"].includes(dataset.state);
  const { purposes, column_purposes = {}, collected_at } = dataset.structure?.conditions ?? {};
  const download = ([format, label]) => {
    const onclick = () => act(() => save(`datasets/${name}/content?format=${format}`, `${name}.${format}`));
    return h("button.quiet", { onclick, disabled: dataset.state !== "READY" }, label);
  };
  return h(
    "article.card.dataset",
    { "data-key": name },
    h("header", h("div", h("h2", name), h("code.muted", dataset.topic)), stateBadge(dataset.state)),
    h(
      "div.body",
      notice(dataset.error && capital(dataset.error), "bad"),
      notice(dataset.warning && capital(dataset.warning), "warn"),
      isLive ? share(dataset) : h("p.muted", `Its topic holds ${plural(dataset.observations, "observation")}.`),
      isLive &&
        h(
          "dl.facts",
          fact("Policy", dataset.policy ?? "–", " ", h("span.muted", dataset.policy_version)),
          fact("Purpose", purposes?.join(" and ") ?? dataset.purpose ?? "–"),
          Object.entries(column_purposes).map(([column, own]) => fact(`Also for ${column}`, own.join(" and "))),
          collected_at && fact("Also at the time in", collected_at),
          fact("Partitions", count(dataset.partitions)),
          fact("Fresh as of", dataset.fresh_as_of ? ago(dataset.fresh_as_of, status.now) : "not yet"),
        ),
    ),
    isLive && h("footer", h("span.muted", "Download"), Object.entries(FORMATS).map(download)),
    dataset.state !== "CANCELLED" &&
      status.scopes.includes("admin") &&
      h("footer", { "data-key": "steps" }, h("span"), cancel(name)),
  );
}

/** What is published beside what is left out, as figures, a bar and its legend. */
export function share({ observations, left_out }) {
  const reasons = Object.entries(left_out)
    .filter(([, rows]) => rows > 0)
    .sort((a, b) => b[1] - a[1]);
  const leftOut = reasons.reduce((sum, [, rows]) => sum + rows, 0);
  const segment = ([name, rows]) =>
    rows > 0 && h(`span.${reason(name)[1]}`, { "data-key": name, style: `flex-grow: ${rows}` });
  const entry = ([name, rows]) => h(`li.${reason(name)[1]}`, reason(name)[0], " ", h("b", count(rows)));
  return h(
    "div.share",
    h(
      "p.figures",
      h("span", h("strong", count(observations)), observations === 1 ? " observation" : " observations"),
      h("span.muted", `${plural(leftOut, "row")} left out`),
    ),
    h("div.bar", { "aria-hidden": "true" }, [["given", observations], ...reasons].map(segment)),
    h("ul.legend", { "aria-label": "Why rows are left out" }, reasons.map(entry)),
  );
}
