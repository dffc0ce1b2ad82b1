//! Converting, loading and saving models.

use std::{
    path::PathBuf,
    sync::{Arc, Mutex, PoisonError},
};

use pyo3::{prelude::*, pybacked::PyBackedBytes};

use crate::{
    describe,
    errors::{exception, raise},
    floats,
    options::Options,
    waiting::in_background,
};

#[derive(FromPyObject)]
enum Source {
    Contents(PyBackedBytes),
    Path(PathBuf),
}

#[pyclass(frozen, module = "strnn._engine")]
pub(crate) struct Converter {
    #[pyo3(get)]
    interface: String,
    #[pyo3(get)]
    warnings: Vec<String>,
    /// What the ONNX file says of itself, as JSON.
    #[pyo3(get)]
    metadata: String,
    unfinished: Mutex<Option<strnn::Converter>>,
}

#[pymethods]
impl Converter {
    #[new]
    fn new(py: Python, source: Source, given: Options) -> PyResult<Self> {
        strnn::simd_level().map_err(raise)?;
        let options = given.resolve(py)?;
        let converter = in_background(py, move || match source {
            Source::Contents(bytes) => strnn::Converter::from_bytes(bytes.to_vec(), &options),
            Source::Path(path) => strnn::Converter::open(path, &options),
        })?
        .map_err(raise)?;
        let warnings = converter.warnings().iter().map(ToString::to_string).collect();
        let metadata = converter.about().to_string();
        Ok(Self {
            interface: describe(converter.interface()),
            warnings,
            metadata,
            unfinished: Mutex::new(Some(converter)),
        })
    }

    fn calibrate(&self, py: Python, input: &[u8]) -> PyResult<()> {
        let calibrate = || {
            let mut converter = self.unfinished.lock().unwrap_or_else(PoisonError::into_inner);
            converter.as_mut().map(|converter| converter.calibrate(&floats(input)))
        };
        py.detach(calibrate).ok_or_else(finished)?.map_err(raise)
    }

    fn finish(&self, py: Python) -> PyResult<Model> {
        let converter = self.unfinished.lock().unwrap_or_else(PoisonError::into_inner).take().ok_or_else(finished)?;
        Ok(Model(Arc::new(in_background(py, || converter.finish())?.map_err(raise)?)))
    }
}

fn finished() -> PyErr {
    exception("Error", "this converter has finished; make another")
}

#[pyclass(frozen, module = "strnn._engine")]
pub(crate) struct Model(pub(crate) Arc<strnn::Model>);

#[pymethods]
impl Model {
    /// Loads a `.strnn` model, with other labels and preprocessing if they are `given`.
    #[new]
    fn new(py: Python, source: Source, given: Option<Options>) -> PyResult<Self> {
        let options = given.map(|given| given.resolve(py)).transpose()?;
        let model = in_background(py, move || {
            let model = match source {
                Source::Contents(bytes) => strnn::Model::from_bytes(&bytes),
                Source::Path(path) => strnn::Model::load(path),
            }?;
            match options {
                Some(options) => model.restate(&options),
                None => Ok(model),
            }
        })?;
        Ok(Self(Arc::new(model.map_err(raise)?)))
    }

    #[staticmethod]
    fn is_stored_in(source: Source) -> bool {
        match source {
            // No protobuf message of ONNX begins with this byte.
            Source::Contents(bytes) => bytes.starts_with(b"\x89"),
            Source::Path(path) => {
                path.extension().is_some_and(|ending| ending == "strnn") || strnn::Model::is_model_file(path)
            }
        }
    }

    fn save(&self, py: Python, path: PathBuf) -> PyResult<()> {
        py.detach(|| self.0.save(path)).map_err(raise)
    }
}
