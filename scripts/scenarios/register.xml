<?xml version="1.0"?>
<!-- Registers the user that -s names, with the password of -ap, for messages of 1,300 bytes. -->
<scenario name="register">
  <send retrans="500"><![CDATA[
      REGISTER sip:example.com SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
      Max-Forwards: 70
      From: <sip:[service]@example.com>;tag=caller[call_number]
      To: <sip:[service]@example.com>
      Call-ID: [call_id]
      CSeq: 1 REGISTER
      Contact: <sip:[service]@[local_ip]:[local_port];max-size=1300>
      Content-Length: 0

  ]]></send>
  <recv response="401" auth="true"/>
  <send retrans="500"><![CDATA[
      REGISTER sip:example.com SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
      Max-Forwards: 70
      From: <sip:[service]@example.com>;tag=caller[call_number]
      To: <sip:[service]@example.com>
      Call-ID: [call_id]
      CSeq: 2 REGISTER
      Contact: <sip:[service]@[local_ip]:[local_port];max-size=1300>
      [authentication]
      Content-Length: 0

  ]]></send>
  <recv response="200"/>
</scenario>
