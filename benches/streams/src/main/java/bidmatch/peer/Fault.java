package bidmatch.peer;

/** Why a command is turned away. It is an answer, so it takes no stack trace. */
final class Fault extends RuntimeException {
  private static final long serialVersionUID = 1;

  /** The stable code that the event carries. */
  final String reason;

  private Fault(String reason, String message) {
    super(message, null, false, false);
    this.reason = reason;
  }

  static void unless(boolean holds, String reason) {
    unless(holds, reason, reason);
  }

  static void unless(boolean holds, String reason, String message) {
    if (!holds) {
      throw new Fault(reason, message);
    }
  }
}
