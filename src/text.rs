//! Users' text, made safe to show.

use std::borrow::Cow;

/// Whether a character acts on what shows it: a control, a line break or a change of direction.
pub fn is_active(letter: char) -> bool {
    letter.is_control()
        || matches!(
            letter,
            '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}'
        )
}

/// The text with each such character escaped, as in `\n` and `\u{202e}`.
pub fn printable(text: &str) -> String {
    escape(text, is_active).into_owned()
}

/// The text with the `chosen` characters escaped.
pub fn escape(text: &str, chosen: fn(char) -> bool) -> Cow<'_, str> {
    if !text.contains(chosen) {
        return text.into();
    }
    let shown = |letter: char| match chosen(letter) {
        true => letter.escape_default().to_string(),
        false => letter.to_string(),
    };
    text.chars().map(shown).collect()
}
