//! Offers wasm-bindgen's test attribute under the name `test`, so that ordinary tests run in
//! WebAssembly unchanged. Only another crate can replace that attribute in every module at once.

#[cfg(target_family = "wasm")]
pub use wasm_bindgen_test::wasm_bindgen_test as test;
