// Recording a withdrawal or an erasure on a person's behalf.

import { get, post } from "./api.js";
import { listed, stepButton } from "./dialog.js";
import { h, notice } from "./dom.js";

export function personSteps(who, { spellings, decisions }) {
  const record = (event) =>
    post(
      "consents",
      spellings.map((subject) => ({ subject, source: "console", ...event })),
    );
  const chosen = ({ about }) => (about ? JSON.parse(about) : {});
  const option = ({ policy, purpose }) =>
    h("option", { value: JSON.stringify({ policy, purpose }) }, `${purpose} under ${policy}`);
  return [
    stepButton("Withdraw…", {
      title: "Record a withdrawal",
      fields: [
        h(
          "label",
          "From",
          h("select", { name: "about" }, h("option", { value: "" }, "everything"), decisions.map(option)),
        ),
      ],
      effect: (values) => effect(who, chosen(values)),
      confirm: "Withdraw",
      run: (values) => record({ status: "WITHDRAWN", ...chosen(values) }),
      done: "The withdrawal is recorded.",
    }),
    stepButton("Erase…", {
      title: "Record an erasure",
      effect: () => effect(who, {}, true),
      confirm: "Erase for good",
      run: () => record({ status: "ERASED" }),
      done: "The erasure is recorded.",
    }),
  ];
}

async function effect(who, { policy, purpose }, isErasure) {
  const [person, all] = await Promise.all([get(`explain?${who}&datasets=true`), get("datasets")]);
  const { subject, decisions, history, links = [], datasets, address_of = [], dataset_conditions = [] } = person;
  const same = (one, other) => one?.toLowerCase() === other.toLowerCase();
  const isAbout = (own) => !purpose || (same(own.policy, policy) && same(own.purpose, purpose));
  const ending = decisions.filter((own) => own.allowed && isAbout(own)).map((own) => own.purpose);
  const needs = ({ dataset, policy }) =>
    dataset_conditions.some(
      (own) => own.dataset === dataset && own.needs.some(({ purpose }) => isAbout({ policy, purpose })),
    );
  const losing = all.datasets.filter((own) => datasets.includes(own.dataset) && (isAbout(own) || needs(own)));
  const linked = new Set(
    links.flatMap((link) => [link.subject, link.identifier]).filter((name) => name && name !== subject),
  );
  return [
    !history.length &&
      !links.length &&
      !address_of.length &&
      notice("Nobody is known by this name, so this may reach nobody.", "warn"),
    h(
      "ul.effects",
      h("li", "Consent of ", h("bdi", subject), " that ends: ", listed(ending, "none")),
      h(
        "li",
        "Datasets that lose their rows or values: ",
        listed(
          losing.map((own) => own.dataset),
          "none",
        ),
      ),
      address_of.length > 0 && h("li", "It also counts for the rows with this address, of ", listed(address_of)),
      linked.size > 0 && h("li", "It may also count for the linked names ", listed([...linked])),
      isErasure && h("li", `Events that are wiped: ${history.length}`),
    ),
    isErasure && notice("An erasure cannot be undone.", "bad"),
  ];
}
