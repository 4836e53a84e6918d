// A person's consent receipt, for reading and printing.

import { get, save } from "./api.js";
import { badge, empty, fact, h, heading, table } from "./dom.js";
import { moment } from "./words.js";

export const receipt = {
  title: "Receipt",
  under: "people",
  pace: () => 60_000,
  async load({ query, act }) {
    const document = await get(`receipt?${query}`);
    const [controller, records] = [document["dct:publisher"] ?? {}, document["dpv:hasRecordOfActivity"]];
    const optional = (label, value) => value && fact(label, h("bdi", value));
    return [
      heading("Consent receipt", ["For ", h("a", { href: `#/people?${query}` }, h("bdi", query.get("subject")))]),
      h(
        "section.card",
        h(
          "div.body",
          h(
            "dl.facts",
            optional("Controller", controller["dpv:hasName"] ?? controller["@id"]),
            optional("Address", controller["dpv:hasAddress"]),
            optional("Contact", controller["dpv:hasContact"]),
            fact("Issued", time(document["dct:created"])),
            fact("Valid at", time(document["dct:valid"])),
            fact("Reference", document["dct:identifier"]),
          ),
        ),
        h(
          "footer",
          h("span"),
          h("button.quiet", { onclick: () => print() }, "Print"),
          h("button.quiet", { onclick: () => act(() => save(`receipt?${query}`, "receipt.jsonld")) }, "Download JSON"),
        ),
      ),
      records.length ? records.map(record) : empty("No answer is on record", "The person has answered no purpose."),
    ];
  },
};

const time = (literal) => (literal ? moment(literal["@value"]) : "–");

/** `dpv:ConsentGiven` becomes "Consent given". */
const words = (term) => term.replace("dpv:", "").replace(/\B[A-Z]/g, (letter) => ` ${letter.toLowerCase()}`);

function record(own) {
  const [process, notice] = [own["dpv:hasProcess"], own["dpv:hasNotice"]];
  const status = process["dpv:hasStatus"]["@id"];
  const row = (answer) =>
    h(
      "tr",
      h("td", time(answer["dpv:isIndicatedAtTime"])),
      h("td", words(answer["@type"])),
      h("td", h("bdi", answer["schema:version"] ?? "–")),
      h("td", h("bdi", answer["dpv:hasIndicationMethod"] ?? "–")),
      h(
        "td",
        h("bdi", answer["dpv:isIndicatedBy"]?.["dct:identifier"] ?? (answer["dpv:isIndicatedBy"] ? "The person" : "–")),
      ),
      h("td", time(answer["dpv:hasDuration"]?.["schema:endDate"])),
    );
  const withdrawal = own["dpv:hasConsentControl"]?.["dpv:isExercisedAt"];
  return h(
    "article.card",
    { "data-key": own["@id"] },
    h(
      "header",
      h(
        "div",
        h("h2", process["dpv:hasPurpose"]["skos:prefLabel"]),
        h("span.muted", notice["dct:title"], " ", notice["schema:version"]),
      ),
      badge(words(status), status === "dpv:ConsentGiven" ? "good" : "plain"),
    ),
    table(["When", "Answer", "Version", "Through", "By", "Until"], own["dpv:hasConsentStatus"].map(row)),
    withdrawal && h("footer", h("span.muted", "To withdraw: ", withdrawal["@id"] ?? withdrawal)),
  );
}
