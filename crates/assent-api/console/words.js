// How states, reasons, numbers and times are shown.

import { badge, h } from "./dom.js";

const STATES = { READY: "good", BUILDING: "info", STALE: "warn", FAILED: "bad", CANCELLED: "plain" };
const REASONS = {
  given: ["Consents", "good"],
  withdrawn: ["Withdrawn", "bad"],
  refused: ["Refused", "rose"],
  expired: ["Expired", "warn"],
  needs_reconsent: ["Needs to consent anew", "info"],
  no_consent: ["No consent on record", "plain"],
  held: ["Held", "violet"],
  erased: ["Erased", "violet"],
  invalid_iri: ["Invalid IRI", "plain"],
};
export const ACTS = {
  GIVEN: ["Gave consent", "good"],
  REFUSED: ["Refused consent", "rose"],
  WITHDRAWN: ["Withdrew consent", "bad"],
  ERASED: ["Was erased", "violet"],
  HELD: ["Was held by an unreadable event", "violet"],
};

const UNITS = [
  ["d", 86_400],
  ["h", 3600],
  ["min", 60],
  ["s", 1],
];

export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);
export const count = (number) => number.toLocaleString("en");
export const plural = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;
export const stateBadge = (state) => badge(capital(state.toLowerCase()), STATES[state]);
export const reason = (name) => REASONS[name] ?? [capital(name.replaceAll("_", " ")), "plain"];
export const personLink = (subject) => `#/people?${new URLSearchParams({ subject })}`;

export const named = (name) => (name === null ? "an erased name" : h("a", { href: personLink(name) }, h("bdi", name)));
export const crossing = ({ under }) => ["made under ", named(under)];

/** Times are shown in UTC, as they are in the log and in the command's output. */
export const moment = (time) => h("time", { datetime: time }, `${time.slice(0, 19).replace("T", " ")} UTC`);

export function ago(time, now) {
  const seconds = (Date.parse(now) - Date.parse(time)) / 1000;
  const [unit, size] = UNITS.find(([, size]) => seconds >= size) ?? [];
  return unit ? `${Math.floor(seconds / size)} ${unit} ago` : "just now";
}
