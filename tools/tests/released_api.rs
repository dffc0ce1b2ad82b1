//! A program written against the Rust API of strnn 0.1.0, which uses every public item of that release.
//!
//! Never change this file. If it stops compiling or passing, so do the programs of the library's users.

use std::{
    cmp::Ordering,
    fmt::{Debug, Display},
    hash::Hash,
    io,
    ops::AddAssign,
    path::{Path, PathBuf},
    process::Command,
    str::FromStr,
    sync::Arc,
    time::Duration,
};

use ndarray::{ArrayD, array};
use serde::{Serialize, de::DeserializeOwned};
use strnn::{
    Audit, Client, ClusterOptions, ConvertOptions, Converter, Cost, Dealer, Error, Interface, Layer, LocalCluster,
    LocalOptions, MAX_PARTIES, Manifest, Model, Opened, Operator, Outcome, Picture, Port, Prediction, Protocol,
    QueryOptions, Result, ServedModel, WeightShares,
    suite::{self, Multiplicative, Party, Shared},
};

/// Compiles only if each of the types meets the bounds.
macro_rules! implement {
    ([$($bounds:tt)+]: $($type:ty),+) => {
        const _: () = {
            const fn check<T: $($bounds)+>() {}
            $(check::<$type>();)+
        };
    };
}

implement!([Send + Sync + Unpin + 'static]: Audit, Client, ClusterOptions, ConvertOptions, Converter, Cost, Dealer,
    Error, Interface, Layer, LocalCluster, LocalOptions, Manifest, Model, Opened, Operator, Outcome, Picture, Port,
    Prediction, Protocol, QueryOptions, ServedModel, WeightShares, Multiplicative, Shared, suite::Outcome<1>);
implement!([Clone + Debug + PartialEq + Serialize + DeserializeOwned]: Interface, Layer, Manifest, Picture, Port);
implement!([Clone + Debug + Default]: ClusterOptions, ConvertOptions, LocalOptions, QueryOptions);
implement!([Copy + Debug + Default + Eq]: Cost, Dealer, Prediction, Protocol);
implement!([Clone + Debug]: ServedModel, Multiplicative, Shared);
implement!([Copy + Debug]: Operator);
implement!([Debug]: Model);
implement!([Clone + Serialize + DeserializeOwned]: Opened);
implement!([Hash + Display + FromStr<Err = Error> + Serialize + DeserializeOwned]: Protocol);
implement!([AddAssign]: Cost);
implement!([std::error::Error]: Error);

const _: usize = MAX_PARTIES;
const _: fn() -> Result<(), Error> = strnn::run_local_party;

/// Compiles only if `future` can be spawned on a runtime with several threads.
fn sendable<F: Future + Send>(future: F) -> F {
    future
}

fn onnx_file() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../models/network2.onnx")
}

fn party_command(_index: usize) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_strnn"));
    command.arg("local-party");
    command
}

/// A vertical stroke, which is the digit 1.
fn stroke() -> Vec<f64> {
    (0..784).map(|at| f64::from([13, 14].contains(&(at % 28)) && (112..672).contains(&at))).collect()
}

fn convert() -> Result<Model> {
    let mut options = ConvertOptions::default();
    options.input_shape = Some(vec![1usize, 28, 28]);
    options.example_shape = Some(vec![1usize, 1, 28, 28]);
    options.scale = Some(255f64);
    options.mean = Some(vec![0f64]);
    options.std = Some(vec![1f64]);
    options.invert_light_background = Some(false);
    options.labels = Some((0..10).map(|digit| format!("digit {digit}")).collect());
    let mut converter = Converter::open(onnx_file(), &options)?;
    let from_bytes = Converter::from_bytes(std::fs::read(onnx_file()).unwrap(), &options)?;
    assert_eq!(converter.interface(), from_bytes.interface());
    converter.calibrate(&stroke())?;
    converter.finish()
}

fn assert_matches_plain(model: &Model, outcome: Outcome) -> Result<()> {
    let Outcome { outputs, cost, .. } = outcome;
    let outputs: Vec<Vec<f64>> = outputs.into_iter().collect::<Result<_>>()?;
    let plain: Vec<f64> = model.evaluate_plain(&stroke())?;
    assert_eq!((outputs.len(), outputs[0].len()), (1, 10));
    assert!(outputs[0].iter().zip(plain).all(|(secure, plain)| (secure - plain).abs() < 0.05));

    let Cost { offline_time, offline_bytes, online_time, online_bytes, rounds, client_bytes, wire_bytes, .. } = cost;
    let times: [Duration; 2] = [offline_time, online_time];
    let counts: [u64; 5] = [offline_bytes, online_bytes, rounds, client_bytes, wire_bytes];
    assert!(!times.contains(&Duration::ZERO) && !counts.contains(&0));
    Ok(())
}

#[test]
fn a_model_is_converted_stored_and_described() -> Result<()> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("model.strnn");
    let model = convert()?;
    model.save(&path)?;
    assert!(Model::is_model_file(&path) && !Model::is_model_file(onnx_file()));
    let bytes: Vec<u8> = Model::load(&path)?.to_bytes();
    let manifest: Arc<Manifest> = Model::from_bytes(&bytes)?.manifest().clone();
    assert_eq!(&manifest, model.manifest());
    assert!(manifest.is_calibrated() && !manifest.has_secret_weights());
    manifest.check_input(&stroke())?;
    assert_eq!(serde_json::from_value::<Manifest>(serde_json::json!(*manifest)).unwrap(), *manifest);

    let Interface { input, output, picture, labels, .. } = manifest.interface().clone();
    assert_eq!((input.size(), output.size()), (784usize, 10usize));
    assert_eq!(labels[1], String::from("digit 1"));
    let Port { name, shape, batch_axis, element, .. } = input;
    let port: (String, Vec<usize>, Option<String>, String) = (name, shape, batch_axis, element);
    assert_eq!((&*port.0, &*port.1, port.2.is_some(), &*port.3), ("image", &[1, 1, 28, 28][..], true, "float"));
    let Picture { height, width, channels, channels_last, scale, mean, std, invert_light_background, .. } =
        picture.unwrap();
    assert_eq!([height, width, channels], [28usize, 28, 1]);
    assert_eq!((scale, mean, std), (255f64, vec![0f64], vec![1f64]));
    assert!(!channels_last && !invert_light_background);

    let layers: &[Layer] = manifest.layers();
    let relu = layers.iter().find(|layer| layer.operator == "Relu").unwrap();
    let Layer { name, operator, shape, range, fraction_bits, .. } = relu.clone();
    let _: (String, String, Vec<usize>, f64, i32) = (name, operator, shape, range, fraction_bits);
    assert!(relu.gate_bits() > Some(1u32));

    let by_layer: Vec<Prediction> = manifest.predict_layers(Protocol::Sealed, 2, 1);
    let Prediction { rounds, online_bytes, offline_bytes, .. } = manifest.predict(Protocol::Sealed, 2, 1);
    assert_eq!(by_layer.len(), layers.len());
    assert!(![rounds, online_bytes, offline_bytes].contains(&0u64));
    assert!(manifest.largest_batch(Protocol::Str) >= 1usize);

    let WeightShares { parties, dealer, .. } = model.split_weights(3)?;
    let shares: Vec<Model> = parties.into_iter().chain([dealer]).collect();
    assert_eq!(shares.iter().filter(|share| share.manifest().has_secret_weights()).count(), 4);

    let conv: &'static Operator = strnn::operators().find(|operator| operator.name == "Conv").unwrap();
    let (attributes, _note): (&'static [&'static str], &'static str) = (conv.attributes, conv.note);
    assert!(attributes.contains(&"strides"));
    Ok(())
}

#[tokio::test]
async fn a_local_cluster_serves_and_is_audited() -> Result<()> {
    let model = convert()?;
    let mut options = LocalOptions::default();
    options.parties = 3usize;
    options.transcript = true;
    options.secret_weights = false;
    options.page_origins = Vec::<String>::new();
    let mut query = QueryOptions::default();
    assert_eq!((query.protocol, query.dealer), (Protocol::Sealed, Dealer::Automatic));
    query.protocol = "str".parse()?;
    query.dealer = Dealer::Client;

    let mut cluster = sendable(LocalCluster::start(&model, &options, party_command)).await?;
    assert_matches_plain(&model, sendable(cluster.infer(&[stroke()], &query)).await?)?;
    let transcript: Vec<Opened> = sendable(cluster.take_transcript()).await?;
    let Opened { layer, bits, values, .. } = transcript[0].clone();
    let _: (usize, u32, Vec<u64>) = (layer, bits, values);
    let rebuilt: Vec<f64> = Audit::new(&model)?.rebuild(&transcript);
    assert_eq!(rebuilt.len(), 784);
    sendable(cluster.stop()).await;

    options.page_origins.push("http://127.0.0.1:1".into());
    let mut cluster = sendable(LocalCluster::start_named(&[("digits", &model)], &options, party_command)).await?;
    let urls: &[String] = cluster.api_urls();
    assert_eq!(urls.len(), 4);
    query.protocol = Protocol::Sealed;
    query.dealer = Dealer::Service;
    let input: &[f64] = &stroke();
    assert_matches_plain(&model, cluster.infer(&[input], &query).await?)?;
    let failure: Option<Error> = tokio::time::timeout(Duration::ZERO, sendable(cluster.failure())).await.ok();
    assert!(failure.is_none());
    Ok(())
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn a_deployed_cluster_serves_a_client() -> Result<()> {
    let folder = tempfile::tempdir().unwrap();
    let config = |name: &str| folder.path().join(format!("{name}.toml"));
    let [low, high, ..] = std::process::id().to_le_bytes();
    let address = |member: u16| format!("127.{high}.{low}.200:{}", 17600 + member);
    let mut options = ClusterOptions::default();
    options.parties = vec![address(0), address(1)];
    options.dealer = address(2);
    options.overwrite = true;
    strnn::init_cluster(folder.path(), &options)?;
    let files: [PathBuf; 2] = strnn::keygen(folder.path().join("client"), true)?;
    assert!(files.iter().all(|file| file.is_file()));

    let model = convert()?;
    let named = || Ok::<_, Error>(vec![("digits".to_string(), Model::from_bytes(&model.to_bytes())?)]);
    let members = [
        tokio::spawn(strnn::serve_party(config("party-0"), named()?, std::future::pending())),
        tokio::spawn(strnn::serve_party(config("party-1"), named()?, std::future::pending())),
        tokio::spawn(strnn::serve_dealer(config("dealer"), Vec::new(), std::future::pending())),
    ];
    let client = sendable(Client::open(config("client"))).await?;
    assert_eq!(client.parties(), 2usize);
    let served: ServedModel = sendable(client.model(Some("digits"))).await?;
    let manifest: &Arc<Manifest> = served.manifest();
    assert_eq!((served.name(), manifest), ("digits", model.manifest()));
    assert!(served.full_load(Protocol::Sealed) >= 1usize);
    assert_matches_plain(&model, sendable(client.infer(&served, &[stroke()], &QueryOptions::default())).await?)?;
    sendable(client.close()).await;
    assert!(members.iter().all(|member| !member.is_finished()));
    Ok(())
}

#[test]
fn errors_are_told_apart() {
    fn kind(error: Error) -> &'static str {
        match error {
            Error::File { action, path, cause, .. } => {
                let _: (&'static str, PathBuf, io::Error) = (action, path, cause);
                "file"
            }
            Error::InvalidModel(why) | Error::Unsupported(why) => {
                let _: String = why;
                "model"
            }
            Error::DoesNotFit { layer, reason, .. } => {
                let _: [String; 2] = [layer, reason];
                "ring"
            }
            Error::Overflow { layer: why, .. } | Error::InvalidInput(why) | Error::Domain(why) => {
                let _: String = why;
                "value"
            }
            Error::InvalidSetting(why) => {
                let _: String = why;
                "setting"
            }
            Error::Party { index, reason, temporary, .. } => {
                let _: (usize, String, bool) = (index, reason, temporary);
                "party"
            }
            Error::Dealer { reason, temporary, .. } => {
                let _: (String, bool) = (reason, temporary);
                "dealer"
            }
            Error::System { action, cause, .. } => {
                let _: (String, io::Error) = (action, cause);
                "system"
            }
            _ => "other",
        }
    }
    assert_eq!(kind(Model::load("absent.strnn").unwrap_err()), "file");
    assert_eq!(kind(Model::from_bytes(b"no model").unwrap_err()), "model");
    assert_eq!(kind(convert().unwrap().evaluate_plain(&[0.0]).unwrap_err()), "value");
    assert_eq!(kind("open".parse::<Protocol>().unwrap_err()), "setting");
    assert!(!Error::InvalidInput("made by a caller".into()).is_temporary());
}

/// Calls every protocol of the suite, for `x` = [[0.5, 0.25], [0.25, 0.5]].
async fn every_protocol(party: &Party, x: &Shared) -> Result<Vec<Shared>> {
    let two: Shared = party.scalar(2.0)?;
    let large: Shared = party.constant(&array![[2.0, 3.0], [4.0, 5.0]])?;
    let order: ArrayD<Ordering> = party.compare(x, &two).await?;
    assert!(order.iter().all(|order| order.is_lt()));
    let shape: &[usize] = x.shape();
    let factor: Multiplicative = party.to_multiplicative(x).await?;
    let product = factor.mul(&x.exponentiate(2.0)?)?.div(&factor)?.pow(2i32);
    let (sine, cosine) = party.sin_cos(x).await?;
    let (values, vectors) = party.eigen(x).await?;
    Ok(vec![
        party.to_additive(&product).await?,
        x.add(&two)?.sub(&large)?.neg().transpose().reshape(shape)?.select(0, &[1])?.sum(1)?,
        sine,
        cosine,
        values,
        vectors,
        party.mul(x, x).await?,
        party.times(x, 0.5).await?,
        party.div(x, &two).await?,
        party.matmul(x, x).await?,
        party.inverse(x).await?,
        party.exp(x, 2.0).await?,
        party.log(x, 2.0).await?,
        party.pow(x, 2i32).await?,
        party.pow_rational(x, 1i32, 2u32).await?,
        party.sin(x).await?,
        party.cos(x).await?,
        party.tan(x).await?,
        party.cot(x).await?,
        party.sec(x).await?,
        party.csc(x).await?,
        party.arctan(x).await?,
        party.arccot(x).await?,
        party.arcsin(x).await?,
        party.arccos(x).await?,
        party.arcsec(&large).await?,
        party.arccsc(&large).await?,
    ])
}

#[test]
fn the_suite_runs_a_function_of_shares() -> Result<()> {
    let x = array![[0.5, 0.25], [0.25, 0.5]].into_dyn();
    let function = async |party: &Party, [x]: [Shared; 1]| Ok([every_protocol(party, &x).await?.remove(0)]);
    let suite::Outcome { outputs, cost, .. } = suite::run(2, [x], function)?;
    let [power]: [ArrayD<f64>; 1] = outputs;
    let cost: Cost = cost;
    assert!((power[[0, 0]] - 2.0).abs() < 1e-5 && cost.rounds > 0);
    Ok(())
}
