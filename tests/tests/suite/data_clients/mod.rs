//! The data API, through the clients and tools that its users bring.

mod browser;
mod openapi;
mod pandas;
mod zimagi;
