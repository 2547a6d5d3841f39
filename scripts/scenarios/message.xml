<?xml version="1.0"?>
<!-- Sends the file body.txt to the user that -s names, and expects 202. -->
<scenario name="message">
  <send retrans="500"><![CDATA[
      MESSAGE sip:[service]@example.com SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
      Max-Forwards: 70
      From: <sip:bob@b.example>;tag=caller[call_number]
      To: <sip:[service]@example.com>
      Call-ID: [call_id]
      CSeq: 1 MESSAGE
      Content-Type: text/plain
      Content-Length: [len]

      [file name="body.txt"]]]></send>
  <recv response="202"/>
</scenario>
