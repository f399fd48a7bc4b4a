// What is being looked at. It lives in the URL, so a view can be shared and gone back to.

export const PERIODS = {
  "1h": "Last hour",
  "24h": "Last 24 hours",
  "7d": "Last 7 days",
  "30d": "Last 30 days",
  "90d": "Last 90 days",
  month: "This month",
  "last-month": "Last month",
  all: "All time",
};
export const FILTERS = {
  agent: "Agent",
  project: "Project",
  user_id: "User",
  task: "Task",
  model: "Model",
  provider: "Provider",
  service: "Service",
  environment: "Environment",
  session_id: "Session",
  execution_id: "Execution",
  run_id: "Run",
  status: "Status",
  tag: "Tag",
};
const INTERVALS = { "1h": "hour", "24h": "hour", all: "week" };

function knownZone(timeZone) {
  try {
    new Intl.DateTimeFormat("en", { timeZone });
    return timeZone;
  } catch {
    return null;
  }
}

export const localZone = knownZone(Intl.DateTimeFormat().resolvedOptions().timeZone) ?? "UTC";

function dateIn(timeZone) {
  const options = { timeZone, year: "numeric", month: "2-digit", day: "2-digit" };
  const parts = new Intl.DateTimeFormat("en", options).formatToParts();
  const part = (type) => parts.find((each) => each.type === type).value;
  return `${part("year")}-${part("month")}-${part("day")}`;
}

function periodQuery(period, today) {
  const first = `${today.slice(0, 8)}01`;
  if (period === "month") return { start_date: first };
  if (period === "last-month") {
    const last = new Date(Date.parse(first) - 1).toISOString().slice(0, 10);
    return { start_date: `${last.slice(0, 8)}01`, end_date: last };
  }
  return period === "all" ? {} : { period };
}

export function currentView() {
  const given = new URLSearchParams(location.search);
  const oneOf = (name, choices, usual) =>
    Object.hasOwn(choices, given.get(name)) ? given.get(name) : usual;
  const period = oneOf("period", PERIODS, "30d");
  const timezone = knownZone(given.get("timezone")) ?? localZone;
  const workspace = given.get("workspace") || null;
  // An empty value picks the calls that have none.
  const filters = Object.fromEntries([...given].filter(([name]) => Object.hasOwn(FILTERS, name)));
  const today = dateIn(timezone);
  const anyTime = { ...filters, workspace, timezone };
  return {
    period,
    timezone,
    workspace,
    filters,
    today,
    oneOf,
    interval: INTERVALS[period] ?? "day",
    anyTime,
    query: { ...anyTime, ...periodQuery(period, today) },
  };
}

/** A value of null leaves the URL. */
function urlWith(changes) {
  const url = new URL(location.href);
  for (const [name, value] of Object.entries(changes)) {
    if (value === null) url.searchParams.delete(name);
    else url.searchParams.set(name, value);
  }
  url.hash = "";
  return url;
}

export const correctView = (changes) => history.replaceState(null, "", urlWith(changes));

/** With `only`, the id of a panel, no other is read again, and Back skips the change. */
export function changeView(changes, only) {
  if (only) correctView(changes);
  else history.pushState(null, "", urlWith(changes));
  dispatchEvent(new CustomEvent("viewchange", { detail: only }));
}
