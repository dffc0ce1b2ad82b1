//! Serves the files of the web page.

use std::sync::Arc;

use hyper::{StatusCode, header};
use tokio::net::TcpListener;

use super::server::{Reception, Request, response, serve};
use crate::{Error, Result};

/// Serves a web page's `files`, each a name and a text, under the content security `policy`, until it is dropped.
pub async fn serve_files(listener: TcpListener, files: Vec<(&'static str, String)>, policy: &str) -> Result<()> {
    let policy = header::HeaderValue::from_str(policy).map_err(Error::system("set the content security policy"))?;
    let files = Arc::new(files);
    let respond = move |request: Request, _| {
        let path = request.uri().path().trim_start_matches('/');
        let wanted = if path.is_empty() { "index.html" } else { path };
        let mut reply = match files.iter().find(|(name, _)| *name == wanted) {
            Some((name, text)) => response(StatusCode::OK, media_type(name), text.clone()),
            None => response(StatusCode::NOT_FOUND, "text/plain", ""),
        };
        reply.headers_mut().insert(header::CONTENT_SECURITY_POLICY, policy.clone());
        std::future::ready(reply)
    };
    serve(&listener, Reception::default, respond).await;
    Ok(())
}

fn media_type(name: &str) -> &'static str {
    match name.rsplit('.').next() {
        Some("html") => "text/html; charset=utf-8",
        Some("css") => "text/css; charset=utf-8",
        Some("js") => "text/javascript; charset=utf-8",
        Some("svg") => "image/svg+xml",
        _ => "application/octet-stream",
    }
}
