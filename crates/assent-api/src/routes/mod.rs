//! Every operation, with its method, path and guard. A test holds openapi.json to this table.

mod checks;
pub(crate) mod consents;
mod datasets;
mod download;
mod imports;
mod inquiries;
mod letters;
mod links;
mod mailings;
mod outcomes;
mod people;
mod policies;
mod service;
mod unmatched;
mod voids;

use std::sync::Arc;

use axum::{
    Router,
    middleware::from_fn_with_state,
    routing::{MethodRouter, delete, get, post, put},
};

use crate::{
    app::App,
    console,
    gate::{self, Access, Gate},
    problem::Code,
    self_service,
    table::AnyScope,
};

struct Operation {
    /// Its `operationId`, and its label in the metrics.
    id: &'static str,
    path: &'static str,
    access: Access,
    handler: MethodRouter<Arc<App>>,
}

fn operations() -> Vec<Operation> {
    let [record, read, admin, link] = AnyScope::ALL.map(Access::Needs);
    let operation = |id, path, access, handler| Operation { id, path, access, handler };
    vec![
        operation("record", "/v1/consents", record, post(consents::record)),
        operation("link", "/v1/links", link, post(links::record)),
        operation("import", "/v1/imports/{name}", record, post(imports::record)),
        operation("find_import", "/v1/imports/{name}", record, get(imports::find)),
        operation("unsubscribe_urls", "/v1/unsubscribe-urls", record, post(mailings::unsubscribe_urls)),
        operation("ask_confirmation", "/v1/confirmations", record, post(mailings::confirmation)),
        operation("own_choices", "/self/choices", Access::Personal, get(self_service::choices::show)),
        operation("change_own_choices", "/self/choices", Access::Personal, post(self_service::choices::change)),
        operation("check", "/v1/check", read, get(checks::one)),
        operation("check_many", "/v1/check", read, post(checks::many)),
        operation("explain", "/v1/explain", read, get(people::explain)),
        operation("receipt", "/v1/receipt", read, get(people::receipt)),
        operation("trace", "/v1/trace", read, get(inquiries::trace)),
        operation("export_person", "/v1/export-person", read, get(inquiries::copy)),
        operation("list_policies", "/v1/policies", Access::Known, get(policies::list)),
        operation("publish_policy", "/v1/policies", admin, post(policies::publish)),
        operation("void", "/v1/voids", admin, post(voids::record)),
        operation("list_datasets", "/v1/datasets", read, get(datasets::list)),
        operation("show_dataset", "/v1/datasets/{name}", read, get(datasets::show)),
        operation("request_dataset", "/v1/datasets/{name}", admin, put(datasets::request)),
        operation("cancel_dataset", "/v1/datasets/{name}", admin, delete(datasets::cancel)),
        operation("download_dataset", "/v1/datasets/{name}/content", read, get(download::content)),
        operation("list_dead_letters", "/v1/dead-letters", read, get(letters::list)),
        operation("close_dead_letters", "/v1/dead-letters", admin, post(outcomes::close)),
        operation("list_unmatched", "/v1/unmatched", read, get(unmatched::list)),
        operation("status", "/v1/status", Access::WithoutToken, get(service::status)),
        operation("metrics", "/metrics", Access::WithoutToken, get(service::metrics)),
        operation("health", "/healthz", Access::Public, get(service::health)),
        operation("readiness", "/readyz", Access::Public, get(service::readiness)),
        operation("describe", "/openapi.json", Access::Public, get(service::describe)),
    ]
}

/// Like the console, they are for browsers, and so not in openapi.json.
fn pages() -> [Operation; 4] {
    use self_service::{links, page::style, preferences};
    let page = |id, path, handler| Operation { id, path, access: Access::Personal, handler };
    [
        page("preferences", "/self/preferences/{token}", get(preferences::show).post(preferences::save)),
        page("unsubscribe", "/self/unsubscribe/{token}", get(links::offer_to_unsubscribe).post(links::unsubscribe)),
        page("confirm", "/self/confirm/{token}", get(links::offer_to_confirm).post(links::confirm)),
        page("style", "/self/style.css", get(style)),
    ]
}

pub(crate) fn router(app: Arc<App>) -> Router {
    let guarded = operations().into_iter().chain(pages()).fold(
        Router::new(),
        |router, Operation { id, path, access, handler }| {
            let gate = Arc::new(Gate { app: app.clone(), access, meter: app.metrics.meter(id) });
            router.route(path, handler.route_layer(from_fn_with_state(gate, gate::for_operation)))
        },
    );
    guarded
        .merge(console::router())
        .fallback(async || Code::NotFound.because("there is no such path: /openapi.json lists them"))
        .method_not_allowed_fallback(async || Code::MethodNotAllowed.because("the Allow header lists the methods"))
        .layer(from_fn_with_state(app.clone(), gate::for_all))
        .with_state(app)
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use serde_json::{Value, json};

    use super::*;

    /// tests/test_http_description.py calls each described method, and checks every answer against its schema.
    #[test]
    fn the_description_has_exactly_these_operations_with_their_scopes() {
        let security = |access| match access {
            Access::Public | Access::Personal | Access::WithoutToken => json!([]),
            Access::Known => json!([{"token": []}]),
            Access::Needs(scope) => json!([{"token": [scope]}]),
        };
        let routed: BTreeMap<_, _> =
            operations().iter().map(|own| (own.id, (own.path, security(own.access)))).collect();

        let description: Value = serde_json::from_str(service::DESCRIPTION).unwrap();
        let mut described = BTreeMap::new();
        for (path, item) in description["paths"].as_object().unwrap() {
            for (_, operation) in item.as_object().unwrap().iter().filter(|(key, _)| *key != "parameters") {
                let id = operation["operationId"].as_str().unwrap();
                described.insert(id, (path.as_str(), operation["security"].clone()));
            }
        }
        assert_eq!(described, routed);
        assert_eq!(description["info"]["version"], env!("CARGO_PKG_VERSION"));
    }
}
