// The form that adds a budget.

import { post } from "./api.js";
import { byId, fillOptions } from "./dom.js";
import { FILTERS, currentView } from "./view.js";

const SCOPES = ["project", "agent", "user_id", "task", "model", "provider", "service"];
const dialog = byId("budget-dialog");
const form = dialog.querySelector("form");
const fields = form.elements;
const error = form.querySelector(".error");

function showWhatApplies() {
  fields.scope_value.disabled = !fields.scope_name.value;
  fields.downgrade_to.disabled = fields.action.value !== "downgrade";
}

function wantedBudget(view) {
  const { scope_name, scope_value, per, ...rest } = Object.fromEntries(new FormData(form));
  const scope = {
    ...(view.workspace && { workspace: view.workspace }),
    ...(scope_name && { [scope_name]: scope_value }),
  };
  return { ...rest, scope, per: per || null, timezone: view.timezone };
}

export function openBudgetForm(identity, added) {
  const view = currentView();
  const options = (article) => SCOPES.map((name) => [name, article + FILTERS[name].toLowerCase()]);
  const filtered = SCOPES.find((name) => view.filters[name]);
  const workspace = identity.workspace ?? view.workspace;
  form.reset();
  fillOptions(fields.per, [["", "no, one in all"], ...options("")], "");
  fillOptions(fields.scope_name, [["", "all calls"], ...options("one ")], filtered ?? "");
  fields.scope_value.value = view.filters[filtered] ?? "";
  byId("budget-reach").textContent =
    `It covers ${workspace ? `the workspace ${workspace}` : "all workspaces"}, ` +
    `and its periods follow ${view.timezone}.`;
  error.textContent = "";
  form.onsubmit = async (event) => {
    event.preventDefault();
    try {
      await post("budgets", wantedBudget(view));
      dialog.close();
      added();
    } catch (refusal) {
      error.textContent = refusal.message;
    }
  };
  showWhatApplies();
  dialog.showModal();
}

form.addEventListener("change", showWhatApplies);
