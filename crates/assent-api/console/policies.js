// Policies and their versions, the newest first.

import { get } from "./api.js";
import { badge, empty, h, heading, notice, table } from "./dom.js";
import { moment, plural } from "./words.js";

const COLUMNS = ["Version", "Standing", "Takes effect", "Purposes", "Earlier consent", "A yes lasts"];

export const policies = {
  title: "Policies",
  pace: () => 3000,
  async load() {
    const { policies, fresh } = await get("policies");
    return [
      heading("Policies", "Consent is given to one purpose under one version. A revision may ask for it anew."),
      !fresh && notice("The view is stale, so a revision may be missing here.", "warn"),
      policies.length
        ? h("div.stack", policies.map(card))
        : empty("No policy is known", "Send one with ", h("code", "assent send policies FILE"), "."),
    ];
  },
};

/** Marks those that the version has added or dropped. Consent to an added one never carries over. */
function purposes(revision, before = revision) {
  const has = (version, purpose) => version.purposes.some((own) => own.toLowerCase() === purpose.toLowerCase());
  const own = (purpose) => (has(before, purpose) ? h("code.chip", purpose) : badge(`Added: ${purpose}`, "good"));
  const dropped = before.purposes.filter((purpose) => !has(revision, purpose));
  return [revision.purposes.map(own), dropped.map((purpose) => badge(`Dropped: ${purpose}`, "bad"))];
}

function card({ policy, in_force, versions }) {
  const current = versions.findIndex(({ version }) => version === in_force);
  const standing = (index) => {
    if (index === current) return badge("In force", "good");
    return index > current ? badge("Upcoming", "info") : badge("Past", "plain");
  };
  const row = (revision, index) =>
    h(
      "tr",
      h("td", h("b", revision.version)),
      h("td", standing(index)),
      h("td", moment(revision.effective_from)),
      h("td", h("div.chips", purposes(revision, versions[index - 1]))),
      h("td", index === 0 ? "–" : revision.requires_reconsent ? "Asked anew" : "Carries over"),
      h("td", revision.validity_days === undefined ? "No set time" : plural(revision.validity_days, "day")),
    );
  return h(
    "article.card.policy",
    { "data-key": policy },
    h("header", h("h2", policy), h("span.muted", plural(versions.length, "version"))),
    table(COLUMNS, versions.map(row).reverse()),
  );
}
